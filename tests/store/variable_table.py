"""Writes the tables at the end of docs/store.md from the declarations."""

from pathlib import Path

from rqagpu.analyses import available
from rqagpu.runner.request import resolve
from rqagpu.store.schema import RECORD

PAGE = Path(__file__).parents[2] / "docs" / "store.md"
MARK = "<!-- variables -->\n"


def table(title, variables):
    lines = [
        "",
        f"### {title}",
        "",
        "| Variable | Dimensions | Units | Meaning |",
        "|---" * 4 + "|",
    ]
    for item in variables:
        flags = item.flag_values or item.flag_masks or {}
        units = ", ".join(f"{code} {word}" for code, word in flags.items())
        units = "bits: " * bool(item.flag_masks) + units or item.units
        cells = (f"`{item.name}`", ", ".join(item.dims), units * (item.dtype != "string"))
        lines.append(f"| {' | '.join(cells)} | {item.long_name} |")
    return "\n".join(lines) + "\n"


def current_page():
    parameters = resolve(available(), None, {})
    tables = [
        table(f"`{name}`", available()[name].layout(parameters).variables) for name in parameters
    ]
    head = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return "".join([head, MARK, table("Every store", RECORD), *tables])


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
