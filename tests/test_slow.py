"""The list of slow tests names only what exists."""

import re
from pathlib import Path

from tests import slow

FOLDER = Path(__file__).parent


def test_the_list_outlives_no_test():
    source = "".join(path.read_text(encoding="utf-8") for path in FOLDER.rglob("*.py"))
    assert (slow.NAMES | slow.FIXTURES) - set(re.findall(r"^def (\w+)", source, re.M)) == set()
    assert [place for place in slow.PLACES if not (FOLDER / place).exists()] == []
