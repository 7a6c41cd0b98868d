"""What docs/architecture.md says of the package."""

import ast
import re
import runpy
from pathlib import Path

import numpy as np

import rqagpu
from rqagpu.analyses import available

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_imports_point_only_up_the_table():
    cells = re.findall(r"^\|[^|]+\| ([`a-z_, ]+) \|", PAGE, re.MULTILINE)
    steps = {name: step for step, cell in enumerate(cells) for name in re.findall(r"\w+", cell)}
    package = ROOT / "rqagpu"
    assert steps.keys() == {path.parent.name for path in package.glob("*/__init__.py")}
    backwards = []
    for path in package.rglob("*.py"):
        own = steps.get(path.relative_to(package).parts[0], -1)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and path not in (
                package / "__init__.py",
                package / "__main__.py",
            ):
                for alias in node.names:
                    top, name, *_ = [*node.module.split("."), alias.name]
                    if top == "rqagpu" and steps.get(name, -1) > own:
                        backwards.append(f"{path.relative_to(ROOT)} imports {name}")
    assert backwards == []


def test_the_example_analysis_runs(tmp_path, monkeypatch):
    source = tmp_path / "high.py"
    source.write_text(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], encoding="utf-8")
    monkeypatch.setitem(available(), "high", runpy.run_path(str(source))["ANALYSIS"])
    folder = rqagpu.simulate(tmp_path / "nights", nights=1, hours=0.1)
    result = rqagpu.run(
        folder, tmp_path / "x.zarr", analyses="high", options={"high": {"above": 15}},
        workers=0, progress=False,
    )  # fmt: skip
    np.testing.assert_allclose(result.high_share, 100 * (result.recurrence > 15).mean("window"))


def test_every_link_in_the_manual_leads_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
        assert [link for link in links if not (page.parent / link).exists()] == [], page.name
