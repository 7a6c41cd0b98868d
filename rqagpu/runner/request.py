"""The analyses and options that a run is asked for, and whether a store can take them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rqagpu import wording
from rqagpu.analyses import available, build_options, select
from rqagpu.analyses.artefacts import check_added
from rqagpu.analyses.declaration import Parameters
from rqagpu.errors import InputError, warn
from rqagpu.keywords import plain_name
from rqagpu.store.root import Root
from rqagpu.store.schema import Schema, attributes, differences, stored_options

Options = Mapping[str, Mapping[str, Any]]
# Options that other analyses follow, and so take for their own when they run without this one.
_FOLLOWED = (("recurrence", "notch"), ("markers", "exclude"))
_EXAMPLE = {"markers": {"states": 5}}
_OVERWRITE = wording.flag("overwrite", True)


def resolve(
    analyses: str | Iterable[str] | None,
    options: Options | None,
    recurrence: Mapping[str, Any],
    store: Root | None = None,
) -> Parameters:
    """The checked options of each analysis to run, each after those that it needs.

    What is left out is as `store` has it, and otherwise the default.
    """
    given = _by_analysis(options or {})
    for key, value in recurrence.items():
        if given.setdefault("recurrence", {}).setdefault(key, value) is not value:
            raise InputError(
                f"{wording.subject(key)} is given twice, by itself and as recurrence.{key}; give "
                "one."
            )
    stored = stored_options(store.attrs) if store else {}
    asked = _asked(analyses, store if stored else None)
    if analyses is None and stored:
        # A store gains a default analysis only when an option for it is given.
        asked = [name for name in asked if name in given]
    # In an order that does not depend on how they were asked for.
    names = sorted({*stored, *asked}, key=lambda name: (name != "recurrence", name))
    chosen = [analysis.name for analysis in select(names)]
    for owner, key in _FOLLOWED:
        followers = [name for name in chosen if hasattr(available()[name].options, key)]
        if owner not in chosen and followers and key in given.get(owner, {}):
            value = given[owner].pop(key)
            given |= {name: {key: value} | given.get(name, {}) for name in followers}
            given = {name: values for name, values in given.items() if values}
    for name in given.keys() - set(chosen):
        select([name])
        raise InputError(
            f"There are options for {name}, which is not among the analyses "
            f"({', '.join(chosen)}); add it, or leave out {', '.join(given[name])}."
        )
    return {name: _built(name, stored.get(name, {}) | given.get(name, {})) for name in chosen}


def _by_analysis(options: Any) -> dict[str, dict[str, Any]]:
    """`options` under their plain names."""
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary such as {_EXAMPLE}, not {options!r}.")
    for name, values in options.items():
        if not isinstance(values, Mapping):
            analysis, dot, key = str(name).partition(".")
            right = {analysis: {key: values}} if dot else _EXAMPLE
            raise InputError(
                f"options must hold a dictionary for each analysis, and has {name!r}: {values!r}; "
                f"give them as in {right}."
            )
    return {
        plain_name(name): {plain_name(key): value for key, value in values.items()}
        for name, values in options.items()
    }


def _built(name: str, values: Mapping[str, Any]) -> Any:
    """The flags of `run` are those of recurrence. Another analysis's `window` is not `--window`."""
    with wording.subjects({key: f"{name}.{key}" for key in values if name != "recurrence"}):
        return build_options(name, values)


def _asked(analyses: str | Iterable[str] | None, store: Root | None) -> list[str]:
    """The names asked for. "all" stands only for those that the store can take."""
    if analyses is None:
        return [one.name for one in select(None)]
    words = analyses.split(",") if isinstance(analyses, str) else list(analyses)
    asked = [one.name for one in select(words)]
    if store is not None and "all" in map(plain_name, words):
        for name in sorted({*asked} - {*store.attrs["analyses"], *map(plain_name, words)}):
            clash = _covariate_clash(store, {x.name: x.options() for x in select([name])})
            if clash:
                warn(f"{name} is not included in all. {clash}")
                asked.remove(name)
    return asked


def _covariate_clash(root: Root, parameters: Parameters) -> str:
    """Why an analysis cannot be added, if the store gave one of its names to a covariate."""
    for name in parameters.keys() - root.attrs["analyses"]:
        layout = available()[name].layout(parameters)
        needed = {*(variable.name for variable in layout.variables), *layout.dims}
        taken = sorted(needed & {*root.attrs["covariates"]})
        if taken:
            renamed = ", ".join(f"{one}_covariate" for one in taken)
            remedy = f"Run {name} into another store, which will have {renamed}."
            # A new store keeps the names of these free, whether or not it has the analysis.
            if available()[name] in select("all"):
                merge = wording.command("merge", root.path, output="NEW.zarr")
                remedy = (
                    f"{merge} makes a copy with {renamed}, and without the saved cohort results; "
                    f"add {name} to that."
                )
            noun = "covariates" if len(taken) > 1 else "covariate"
            return (
                f"{root.path} has the {noun} {', '.join(taken)}, and "
                f"the analysis {name} needs the same name for a result. {remedy}"
            )
    return ""


def check_fit(root: Root, channels: Sequence[str], parameters: Parameters) -> None:
    """Refuse what would mix unlike values in a store."""
    kept = resolve(None, None, {}, root)
    before = attributes(kept) | {"channels": list(root.values("channel"))}
    now = attributes(parameters) | {"channels": list(channels), "analyses": before["analyses"]}
    found = differences(before, now, ("there", "here"))
    if found:
        raise InputError(
            f"{root.path} was made with different parameters: {found}. Leave them out to use the "
            f"store's own, or give another store, or {_OVERWRITE} to start again."
        )
    check_added(kept, parameters)
    clash = _covariate_clash(root, parameters)
    if clash:
        raise InputError(clash)
    old = Schema.build(channels, kept).arrays
    for name, array in Schema.build(channels, parameters, root.attrs["covariates"]).arrays.items():
        if name in root.members and (name not in old or root.array(name).dims != array.dims):
            raise InputError(
                f"{root.path}, from rqagpu {root.attrs['rqagpu_version']}, does not hold {name} as "
                f"this version declares it; use that version, another store, or {_OVERWRITE}."
            )
