import shlex
from pathlib import Path

import click
import pytest

from rqagpu.cli import demo, main
from tests.runner.helpers import cli


@pytest.fixture
def first_step_only(monkeypatch):
    def steps(folder):
        return [
            ("Simulate.", ["simulate", str(folder / "cohort"), "--nights", "1", "--hours", ".1"])
        ]

    monkeypatch.setattr(demo, "steps", steps)


@pytest.mark.parametrize("folder", ["rqagpu-demo", "-my nights"])
def test_every_step_is_a_valid_command(folder):
    for _, (name, *arguments) in demo.steps(Path(folder)):
        values = main.get_command(click.Context(main), name).make_context(name, arguments).params
        assert (values.get("store") or values.get("folder") or values["output"]).parts[0] == folder


def test_the_demo_prints_its_commands_and_can_be_run_twice(tmp_path, first_step_only):
    folder = tmp_path / "my demo"
    assert cli("demo", folder).exit_code == 0
    (folder / "notes.txt").write_text("mine")
    again = cli("demo", folder)
    assert again.exit_code == 0 and (folder / "notes.txt").read_text() == "mine"
    assert f"$ rqagpu simulate {shlex.quote(str(folder / 'cohort'))} --nights" in again.output
    assert "Next:" not in again.output
    assert "Next:" in cli("simulate", tmp_path / "alone", "--nights", 1, "--hours", 0.1).output


@pytest.mark.parametrize("name", ["README.txt", "report.html"])
def test_a_folder_that_is_not_the_demos_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    for target in (tmp_path, tmp_path / name):
        result = cli("demo", target)
        assert result.exit_code == 2 and "new or empty folder" in result.output
    assert [item.read_text() for item in tmp_path.iterdir()] == ["mine"]
