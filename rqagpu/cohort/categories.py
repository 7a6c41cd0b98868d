"""Which covariates are categories, and which numbers may be no measurement at all."""

import re
from collections.abc import Sequence

import pandas as pd
import xarray as xr

from rqagpu.cohort.results import WARNING
from rqagpu.cohort.stores import texts
from rqagpu.cohort.values import value_table
from rqagpu.errors import InputError
from rqagpu.readers.tables import LARGE_CODES, NEGATIVE_CODES
from rqagpu.store.named_values import listed_levels, shown
from rqagpu.store.reader import recording_coordinates as covariates
from rqagpu.wording import command, flag

# More different whole numbers than this are taken for a quantity without a word, as ages are.
_MOST_CODES = 30
# As age, age_s1 and nsrr_age, but not stage, age_group or age_category_s1.
_NAMED_LIKE_AN_AGE = re.compile(r"(?!.*(?:group|grp|cat|class|band))(?:\w+_)?age(?:_\w+|\d+)?")


def looks_coded(dataset: xr.Dataset, values: pd.Series) -> bool:
    """Whether this is a covariate of single digits, with three or more values, some repeated."""
    known = values.dropna()
    return (
        values.name in covariates(dataset)
        and values.dtype != object
        and 2 < known.nunique() < len(known)
        and bool(known.isin(range(10)).all())
    )


def may_be_coded(dataset: xr.Dataset, values: pd.Series) -> bool:
    """Whether this looks coded, or is a covariate of a few whole numbers, as sites 11 to 18 are."""
    known = values.dropna()
    return looks_coded(dataset, values) or (
        values.name in covariates(dataset)
        and values.dtype != object
        and not _NAMED_LIKE_AN_AGE.fullmatch(str(values.name))
        and 2 < known.nunique() <= min(_MOST_CODES, len(known) / 2)
        and bool((known % 1 == 0).all())
    )


def find_categories(
    dataset: xr.Dataset,
    table: pd.DataFrame,
    categorical: str | Sequence[str],
    continuous: str | Sequence[str],
    notes: list[str],
) -> list[str]:
    """The columns of `table` whose values are kinds and not amounts. The user can overrule."""
    kinds, amounts = (value_table(dataset, texts(names)) for names in (categorical, continuous))
    for name, values in amounts.items():
        if name in kinds:
            raise InputError(
                f"{name} is in both {flag('categorical')} and {flag('continuous')}; choose one."
            )
        if values.dtype == object:
            raise InputError(
                f"{name} cannot be continuous, as it is text: {listed_levels(values)}. Correct "
                f"the table, and give it to {command('run', covariates=...)} again."
            )
    found = []
    for name, values in table.items():
        two_valued = name in covariates(dataset) and values.nunique() == 2
        if name in amounts:
            continue
        if name in kinds or values.dtype == object or two_valued:
            found.append(str(name))
        elif looks_coded(dataset, values):
            found.append(str(name))
            notes.append(
                f"{name} ({listed_levels(values)}) is treated as categorical; if it is continuous, "
                f"give {flag('continuous', name)}."
            )
        elif may_be_coded(dataset, values):
            notes.append(
                f"{name} ({listed_levels(values)}) is treated as continuous; if its numbers are "
                f"codes for categories, give {flag('categorical', name)}."
            )
    return found


def check_quantities(
    dataset: xr.Dataset,
    markers: pd.DataFrame,
    categorical: str | Sequence[str],
    continuous: str | Sequence[str],
    notes: list[str],
) -> None:
    """A marker is used as a quantity, which a covariate that is named as one may not be."""
    kinds, amounts = (value_table(dataset, texts(names)) for names in (categorical, continuous))
    for name, values in markers.items():
        # With two values, a slope or a mean is the same for any coding.
        if name in kinds and values.nunique() > 2:
            without_last = flag("where", f"{name} != {shown(values.max())}")
            raise InputError(
                f"{name} has the categories {listed_levels(values)}, and a marker must be "
                f"continuous or binary. Remove it from {flag('markers')}, or keep two of its "
                f"categories by conditions such as {without_last}."
            )
        if name not in amounts and may_be_coded(dataset, values):
            notes.append(
                f"{WARNING}The marker {name} ({listed_levels(values)}) is treated as continuous, "
                "which is wrong if its numbers are codes for categories. If they are not, "
                f"{flag('continuous', name)} silences this warning."
            )
        note_missing_codes(dataset, values, notes)


def note_missing_codes(dataset: xr.Dataset, values: pd.Series, notes: list[str]) -> None:
    """Warn of a number such as -9 or 999 that lies apart from the rest of a covariate."""
    if values.dtype == object or values.name not in covariates(dataset):
        return
    known = values.dropna()
    rest = known[~known.isin((*NEGATIVE_CODES, *LARGE_CODES))]
    if rest.nunique() < 2:
        return
    odd = known[known.isin(LARGE_CODES) & (known > 3 * rest.abs().max())]
    # A scale that runs -1, 0, 1 has no code.
    if rest.min() >= 0 and not (known.min() == -rest.max() and known.min() >= -2):
        odd = pd.concat([known[known < 0], odd])
    for code, number in odd.value_counts(sort=False).items():
        notes.append(
            f"{WARNING}{values.name} is {code:g} in {number:,} of the recordings, which looks like "
            "a code for a missing value but is analysed as a number. Run the store again with "
            f"{flag('missing_values', {values.name: float(code)})}, or add "
            f"{flag('where', f'{values.name} != {code:g}')} here."
        )
