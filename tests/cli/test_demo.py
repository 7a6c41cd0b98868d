import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from rqagpu.cli import demo, main
from rqagpu.store import load_result, save_result
from tests.runner.helpers import cli


@pytest.fixture
def first_step_only(monkeypatch):
    def steps(folder):
        return [
            ("Simulate", ["simulate", str(folder / "cohort"), "--nights", "1", "--hours", ".1"])
        ]

    monkeypatch.setattr(demo, "steps", steps)
    monkeypatch.setattr(demo, "_print_findings", lambda _: None)


@pytest.mark.parametrize("folder", ["rqagpu-demo", "-my nights"])
def test_every_step_is_a_valid_command(folder):
    for _, (name, *arguments) in demo.steps(Path(folder)):
        values = main.get_command(click.Context(main), name).make_context(name, arguments).params
        assert (values.get("store") or values.get("folder") or values["output"]).parts[0] == folder


def test_verbose_prints_the_commands_and_the_demo_can_be_run_twice(tmp_path, first_step_only):
    folder = tmp_path / "my demo"
    assert cli("demo", folder).exit_code == 0
    (folder / "notes.txt").write_text("mine")
    again = cli("demo", folder, "--verbose")
    assert again.exit_code == 0 and (folder / "notes.txt").read_text() == "mine"
    assert f"$ rqagpu simulate {shlex.quote(str(folder / 'cohort'))} --nights" in again.output
    assert "Next:" not in again.output
    assert "Next:" in cli("simulate", tmp_path / "alone", "--nights", 1, "--hours", 0.1).output


@pytest.mark.slow
def test_the_demo_fits_a_screen_and_its_findings_are_the_stores(full_store, tmp_path, monkeypatch):
    """Every step is a stand-in that talks a lot, and the results are those of another store."""
    monkeypatch.chdir(tmp_path)
    demo._claim(Path("d"))
    store = shutil.copytree(full_store, Path("d/demo.zarr"))
    result = load_result(store, "regress").compute()
    result["p_corrected"][:] = [0.5, 0.01, 0.02, 0.5]
    save_result(store, "regress-spectrum", result)

    def talk(**_):
        click.echo("talk\n" * 9)
        click.echo("talk\n" * 9, err=True)

    for _, (name, *_) in demo.steps(Path("d")):
        monkeypatch.setattr(main.get_command(None, name), "callback", talk)
    output = cli("demo", "d").output
    assert sum(max(1, -(-len(line) // 80)) for line in output.splitlines()) <= 50
    assert "talk" not in output and "2 of 4 markers were significantly" in output
    *_, page, _, viewer = output.splitlines()
    assert page.strip() == (tmp_path / "d/report.html").resolve().as_uri()
    assert shlex.split(viewer)[-2:] == ["view", str(store)]
    assert subprocess.check_output([*shlex.split(viewer), "--help"]).startswith(b"Usage")


def test_the_viewer_is_started_by_the_path_that_started_the_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for script, typed in (
        (".venv/bin/rqagpu", ".venv/bin/rqagpu"),
        ("rqagpu", tmp_path / "rqagpu"),
    ):
        monkeypatch.setattr(sys, "argv", [str(tmp_path / script)])
        assert demo._program() == [str(typed)]


def test_a_step_that_fails_shows_what_it_said(tmp_path, monkeypatch):
    (tmp_path / "a.edf").write_text("not a recording")
    failing = ["run", str(tmp_path / "a.edf"), "--workers", "0", "-o", str(tmp_path / "s.zarr")]
    monkeypatch.setattr(demo, "steps", lambda _: [("Measure", failing)])
    result = cli("demo", tmp_path / "demo")
    assert result.exit_code and "$ rqagpu run" in result.output
    assert result.output.count("a.edf") > 1 and "Open the report" not in result.output


def test_help_has_one_whole_line_for_each_command_under_its_step():
    output = cli("--help").output
    lines = [line for line in output.partition("Get started:")[2].splitlines() if line[:2] == "  "]
    assert [line.split()[0] for line in lines[:-1]] == main.list_commands(None)
    assert "..." not in "".join(lines) and "Other commands" not in output


@pytest.mark.parametrize("name", ["README.txt", "report.html"])
def test_a_folder_that_is_not_the_demos_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    for target in (tmp_path, tmp_path / name):
        result = cli("demo", target)
        assert result.exit_code == 2 and "new or empty folder" in result.output
    assert [item.read_text() for item in tmp_path.iterdir()] == ["mine"]
