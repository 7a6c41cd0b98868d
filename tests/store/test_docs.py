import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from rqagpu.analyses import available
from rqagpu.runner.request import resolve
from rqagpu.store import open_store
from rqagpu.store.schema import Schema
from tests.runner.helpers import cli

pytestmark = pytest.mark.slow

PAGE = Path(__file__).parents[2] / "docs" / "store.md"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)


def test_the_commands_and_recipes_of_the_page_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A smaller stand-in for the example cohort.
    cli("simulate", "shhs", "--nights", 4, "--hours", 0.25)
    cli("run", "shhs", "--cohort", "shhs1", "-o", "shhs1.zarr", "--workers", 0)
    for line in "".join(blocks("sh")).splitlines():
        _, *arguments = shlex.split(line, comments=True)
        result = cli(*arguments)
        assert result.exit_code == 0, result.output
    found = {}
    exec("".join(blocks("python")), found)
    assert (found["done"].sizes["recording"], len(found["reasons"])) == (4, 0)
    assert found["series"].index.tolist() == list(range(900))
    wanted = found["done"].stage_mean.sel(scored_stage="N3", measure="d")
    np.testing.assert_allclose(found["deep"], wanted, 1e-5, equal_nan=False)
    xr.testing.assert_allclose(found["by_gender"], found["the_same"])
    wanted = found["done"].stage_mean.sel(scored_stage="N3", measure="r")
    np.testing.assert_allclose(found["deep_median"], wanted, 0.2)
    assert open_store("older.zarr").sizes["recording"] == found["older"].sizes["recording"] > 0
    assert "cohort_state_share" in found["states"]


def test_the_built_page_lists_every_variable():
    pytest.importorskip("sphinx")
    source = [PAGE.read_text(encoding="utf-8")]
    runpy.run_path(str(PAGE.with_name("conf.py")))["_list_variables"](None, "store", source)
    listed = re.findall(r"^\| `(\w+)` \|", source[0].partition("\n## Variables\n")[2], re.MULTILINE)
    stored = Schema.build([], resolve(available(), None, {})).arrays
    assert sorted(listed) == sorted(stored)
    assert "| `stage_mean` | scored_stage, measure | percent |" in source[0]
