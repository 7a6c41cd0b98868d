"""The analyses and options that a run is asked for, and whether a store can take them."""

import dataclasses
import difflib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rqagpu.analyses import available, select
from rqagpu.analyses.declaration import Parameters
from rqagpu.errors import InputError
from rqagpu.store import parameters as stored_parameters
from rqagpu.store.root import Root
from rqagpu.store.schema import Schema

Options = Mapping[str, Mapping[str, Any]]


def resolve(
    analyses: str | Iterable[str] | None, options: Options | None, recurrence: Mapping[str, Any]
) -> Parameters:
    """The checked options of each analysis to run, each after those that it needs."""
    given = {_name(name): dict(values) for name, values in (options or {}).items()}
    for key, value in recurrence.items():
        if given.setdefault("recurrence", {}).setdefault(key, value) is not value:
            raise InputError(f"{key} is given twice, by itself and as recurrence.{key}; give one.")
    chosen = [analysis.name for analysis in select(analyses)]
    for name in given.keys() - set(chosen):
        select([name])
        raise InputError(
            f"There are options for {name}, which is not among the analyses "
            f"({', '.join(chosen)}); add it, or leave out {', '.join(given[name])}."
        )
    return _ordered({name: _options(name, given.get(name, {})) for name in chosen})


def schema_for(channels: Sequence[str], parameters: Parameters) -> Schema:
    return Schema.build(channels, (available()[name].layout(parameters) for name in parameters))


def attributes(parameters: Parameters) -> dict[str, Any]:
    """The parameters as the root of a store holds them."""
    flat = {
        f"{name}.{key}": value
        for name, options in parameters.items()
        for key, value in dataclasses.asdict(options).items()
    }
    return json.loads(json.dumps({"analyses": list(parameters), **flat}))


def with_stored(root: Root, channels: Sequence[str], parameters: Parameters) -> Parameters:
    """`parameters` and the store's other analyses. Refuses what would mix unlike values."""
    kept = {name: _options(name, values) for name, values in stored_parameters(root).items()}
    before = attributes(kept) | {"channels": list(root.values("channel"))}
    now = attributes(parameters) | {"channels": list(channels)}
    differences = [
        f"{key} is {_shown(before[key])} there and {_shown(value)} here"
        for key, value in now.items()
        if key != "analyses" and before.get(key, value) != value
    ]
    if differences:
        raise InputError(
            f"{root.path} was made with other parameters: {'; '.join(differences)}. Give the same "
            "ones, another store, or --overwrite to start again."
        )
    joined, old = _ordered({**kept, **parameters}), schema_for(channels, kept).arrays
    for name, array in schema_for(channels, joined).arrays.items():
        found = root.array(name).dims if name in root.members else None
        if found is not None and found != (array.dims if name in old else None):
            raise InputError(
                f"{root.path}, from rqagpu {root.attrs['rqagpu_version']}, does not hold {name} as "
                "this version declares it; use that version, another store, or --overwrite."
            )
    return joined


def _ordered(parameters: Parameters) -> Parameters:
    """In an order that does not depend on how they were asked for."""
    names = sorted(parameters, key=lambda name: (name != "recurrence", name))
    return {analysis.name: parameters[analysis.name] for analysis in select(names)}


def _options(name: str, values: Mapping[str, Any]) -> Any:
    kind = select([name])[-1].options
    defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    arguments = {}
    for word, value in values.items():
        key = _name(word)
        if key not in defaults:
            near = difflib.get_close_matches(key, defaults, n=1)
            hint = (
                f"did you mean {near[0]}?" if near else f"it has {', '.join(defaults) or 'none'}."
            )
            raise InputError(f"The {name} analysis has no option {word!r}; {hint}")
        several = isinstance(defaults[key], tuple) and isinstance(value, int | float)
        arguments[key] = (value,) if several else value
    return kind(**arguments)


def _name(word: str) -> str:
    return word.strip().lower().replace("-", "_")


def _shown(value: Any) -> str:
    return f"({', '.join(map(str, value))})" if isinstance(value, list) else str(value)
