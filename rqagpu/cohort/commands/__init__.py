"""A module or package for each cohort command.

Each holds a function of its own name, whose result has that name as its `kind`, and the
`DESCRIPTION` of that result.
"""

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

    from rqagpu.cohort.description import Description

NAMES = [module.name for module in pkgutil.iter_modules(__path__)]
# Saved results have these kinds, which differ from the name of their command.
_OTHER_KINDS = {
    "classification": "classify", "cohort_states": "cluster", "comparison": "compare",
    "feature_ranking": "rank_features",
}  # fmt: skip


def description_of(result: "xr.Dataset") -> "Description | None":
    """How to show a result; None if no command made it."""
    kind = str(result.attrs.get("kind"))
    name = _OTHER_KINDS.get(kind, kind)
    return import_module(f"{__name__}.{name}").DESCRIPTION if name in NAMES else None
