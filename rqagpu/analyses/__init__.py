"""Per-recording analyses: each module here that defines `ANALYSIS` is one that `run` offers."""

import dataclasses
import difflib
import pkgutil
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import import_module
from typing import Any

from rqagpu.analyses.declaration import Analysis
from rqagpu.errors import InputError
from rqagpu.keywords import plain_name

# These cost many times a run, and so are computed only for those who name them.
COSTLY = ("surrogates", "sweep")


@cache
def available() -> dict[str, Analysis]:
    """Every analysis, by name."""
    modules = (import_module(f"{__name__}.{item.name}") for item in pkgutil.iter_modules(__path__))
    found = (module.ANALYSIS for module in modules if hasattr(module, "ANALYSIS"))
    return {analysis.name: analysis for analysis in found}


def select(names: str | Iterable[str] | None) -> list[Analysis]:
    """The analyses named (None: the defaults; "all": all but COSTLY), each after its needs."""
    known = available()
    if names is None:
        names = [name for name, analysis in known.items() if analysis.default]
    elif isinstance(names, str):
        names = names.split(",")
    wanted = list(map(plain_name, names))
    if "all" in wanted:
        named = (name for name in wanted if name != "all")
        wanted = [*(name for name in known if name not in COSTLY), *named]
    chosen: dict[str, Analysis] = {}

    def add(name: str) -> None:
        if name not in known:
            raise InputError(f"There is no analysis {name!r}; choose from {', '.join(known)}, all.")
        for needed in known[name].needs:
            add(needed)
        chosen.setdefault(name, known[name])

    for name in wanted:
        add(name)
    if not chosen:
        raise InputError(f"No analysis was named; choose from {', '.join(known)}, all.")
    return list(chosen.values())


def build_options(name: str, values: Mapping[str, Any]) -> Any:
    """The checked options of an analysis, with the defaults for those not in `values`."""
    kind = select([name])[-1].options
    defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    arguments = {}
    for word, value in values.items():
        key = plain_name(word)
        if key not in defaults:
            near = difflib.get_close_matches(key, defaults, n=1)
            hint = (
                f"did you mean {near[0]}?" if near else f"it has {', '.join(defaults) or 'none'}."
            )
            raise InputError(f"The {name} analysis has no option {word!r}; {hint}")
        several = isinstance(defaults[key], tuple) and isinstance(value, int | float)
        arguments[key] = (value,) if several else value
    return kind(**arguments)
