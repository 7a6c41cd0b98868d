"""What was found, in a sentence or two for each result. The demo prints these too."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.cohort.commands.compare.description import is_circular, is_of_parts
from rqagpu.cohort.description import interval, number, shortened
from rqagpu.cohort.statistics import CORRECTIONS
from rqagpu.labels import group_label, in_words
from rqagpu.phrases import count, listed
from rqagpu.significance import significance_level

_LONGEST_NAME = 60
_MOST_SETS = 3
# In the note of a result that was made on a selection.
_OF_A_SELECTION = " of the store's "
# The usual level, for a result that has no confidence level of its own.
_LEVEL = 0.05
_ESTIMATES = {
    "linear": ("coefficient", "coefficient"),
    "logistic": ("odds_ratio", "odds ratio"),
    "Cox": ("hazard_ratio", "hazard ratio"),
}


class Finding(NamedTuple):
    """`subject` says what was asked, and `answer` what came of it."""

    subject: str
    answer: str


def of_markers(nights: xr.Dataset, used: np.ndarray) -> Finding | None:
    """%R by stage, or else over the night, in the `used` recordings of one channel."""
    if not {"stage_mean", "night_mean"} <= nights.keys():
        return None
    stages = pd.DataFrame(nights["stage_mean"].sel(measure="r").to_pandas())[used]
    both = stages[["W", "N3"]].dropna()
    if len(both):
        which = " with both stages" if len(both) < len(stages) else ""
        return Finding(
            "Recurrence (%R) in wake and deep sleep",
            f"Mean %R was {both['W'].mean():.1f} in wake and {both['N3'].mean():.1f} in N3. It was "
            f"higher in N3 in {(both['N3'] > both['W']).sum():,} of {count(len(both), 'night')}"
            f"{which}.",
        )
    means = pd.DataFrame(nights["night_mean"].to_pandas()).loc[used, ["r", "d"]].dropna()
    if means.empty:
        return None
    return Finding(
        "Recurrence (%R) and determinism (%D) over the night",
        f"Mean %R was {means['r'].mean():.1f} and mean %D was {means['d'].mean():.1f}, in "
        f"{count(len(means), 'night')}.",
    )


def of_result(result: xr.Dataset, channel: str) -> Finding | None:
    """None if the result only describes, or its test is circular. Any other `channel` is named."""
    make = _KINDS.get(str(result.attrs.get("kind")))
    found = make(result) if make else None
    if found is None:
        return None
    subject = found.subject
    if result.attrs.get("where"):
        subject += f", where {_names(result.attrs['where'].splitlines())}"
    if _OF_A_SELECTION in result.attrs["notes"]:
        subject += ", in a selection of the recordings"
    if result.attrs["channel"] != channel and result.attrs.get("between") != "channels":
        subject += f", channel {_name(result.attrs['channel'])}"
    return Finding(subject, found.answer)


def _name(text: object) -> str:
    return shortened(group_label(str(text)), _LONGEST_NAME)


def _names(names: list[Any]) -> str:
    return shortened(listed(map(_name, names)), 2 * _LONGEST_NAME)


def _in_sentence(name: object) -> str:
    """A marker in words, without the capital that it has at the start of a text."""
    return in_words(f" {name}").lstrip()


def _with_interval(marker: xr.Dataset, estimate: str) -> str:
    return interval(marker, estimate).replace("[", f"[{100 * marker.confidence:g}% CI ")


def _tally(result: xr.Dataset, p: str, one: str, several: str) -> tuple[str, np.ndarray]:
    """How many markers pass the corrected test, and which. `one` and `several` are the verb."""
    values, level = result[p].values, significance_level(result.confidence)
    tested, passed = int(np.isfinite(values).sum()), values < level
    if not tested:
        return "No marker could be tested.", passed
    untested = len(values) - tested
    rest = f" {count(untested, 'other')} could not be tested." if untested else ""
    if tested == 1:
        marker = _in_sentence(result["marker"].values[np.nanargmin(values)])
        verdict = "Significant" if passed.any() else "Not significant"
        words = f"{verdict} for the one marker tested, {marker} (p = {np.nanmin(values):.2g})."
        return words + rest, passed
    correction = f"{CORRECTIONS[result.correction]}-corrected p"
    if not passed.any():
        smallest = f"smallest {correction} = {np.nanmin(values):.2g}"
        return f"None of {tested:,} markers {one} ({smallest}).{rest}", passed
    verb = one if passed.sum() == 1 else several
    words = f"{passed.sum():,} of {tested:,} markers {verb} ({correction} < {level:.2g})."
    return words + rest, passed


def _comparison(result: xr.Dataset) -> Finding | None:
    if is_circular(result):
        return None
    several = "group" in result.dims
    if several:
        subject = f"Comparison of {_names(list(result['group'].values))}"
    elif is_of_parts(result):
        subject = "Within participants"
    else:
        subject = f"{_name(result.second_group)} versus {_name(result.first_group)}"
    if result.attrs.get("match"):
        subject += f", matched on {_names(result.match.split(','))}"
    if result.attrs.get("within"):
        subject += f": {_in_sentence(result.within)}, one part of the night minus another"
    verb = "differed significantly by the rank test"
    answer, passed = _tally(result, "p_rank_corrected", verb, verb)
    if passed.any() and not several:
        sizes = np.nan_to_num(np.abs(result["effect_size"].values))
        best = result.isel(marker=np.argmax(np.where(passed, sizes, -1)))
        side = "" if is_of_parts(result) else f" in {_name(result.second_group)}"
        answer += (
            f" Largest effect: {_in_sentence(best['marker'].item())} was "
            f"{'higher' if best['difference'] > 0 else 'lower'}{side} "
            f"(Hedges' g = {_with_interval(best, 'effect_size')}, corrected p = "
            f"{number(best['p_rank_corrected'], '.2g')})."
        )
    return Finding(subject, answer)


def _regression(result: xr.Dataset) -> Finding:
    subject = f"Association with {_name(_in_sentence(result.outcome))}"
    if result.model == "Cox":
        subject = f"Association with the time to {_name(result.event)}"
    adjusted = [_in_sentence(name) for name in result.adjust.split(",") if name]
    subject += f", adjusted for {_names(adjusted)}" if adjusted else ", unadjusted"
    if result.attrs.get("strata"):
        subject += f", stratified by {_names(result.strata.split(','))}"
    verbs = "was significantly associated", "were significantly associated"
    answer, passed = _tally(result, "p_corrected", *verbs)
    if passed.any():
        best = result.isel(marker=np.nanargmin(result["p_value"].values))
        estimate, title = _ESTIMATES[result.model]
        answer += (
            f" Smallest p: {_in_sentence(best['marker'].item())} ({title} "
            f"{_with_interval(best, estimate)} per SD, corrected p = "
            f"{number(best['p_corrected'], '.2g')})."
        )
    return Finding(subject, answer)


def _classification(result: xr.Dataset) -> Finding:
    sets, each = result.sizes["marker_set"], []
    # The first sets and not the best, which would flatter.
    for place in range(min(sets, _MOST_SETS)):
        one = result.isel(marker_set=place)
        chance = f" (p = {number(one['p_value'], '.2g')})" if result.permutations else ""
        name = _name(_in_sentence(one["marker_set"].item()))
        each.append(f"{number(one['nested_accuracy'])}% with {name}{chance}")
    answer = f"Cross-validated balanced accuracy was {listed(each)}."
    corrected = f" after correction for {sets} sets of markers" if sets > 1 else ""
    if not result.permutations:
        answer += " It was not tested against chance."
    elif sets / (result.permutations + 1) >= _LEVEL:
        answer += f" There were too few permutations to reach significance{corrected}."
    elif not (result["p_value"] * sets < _LEVEL).any():
        answer += f" That is not significantly better than chance{corrected}."
    elif sets > 1:
        answer += f" These p-values are not corrected for the {sets} sets of markers."
    subject = f"Classification of {_name(result.second_group)} versus {_name(result.first_group)}"
    return Finding(subject, answer)


def _reliability(result: xr.Dataset) -> Finding:
    known = result["icc"].to_series().dropna()
    answer = "No intraclass correlation could be estimated."
    if len(known) == 1:
        marker = _in_sentence(known.index[0])
        answer = f"The intraclass correlation of {marker} was {known.iloc[0]:.2f}."
    elif len(known):
        answer = (
            f"The intraclass correlation ranged from {known.min():.2f} to {known.max():.2f} over "
            f"{len(known):,} markers (median {known.median():.2f})."
        )
    sides = _names([result.first_group, result.second_group])
    return Finding(f"Agreement between {sides}", answer)


_KINDS: dict[str, Callable[[xr.Dataset], Finding | None]] = {
    "classification": _classification,
    "comparison": _comparison,
    "regress": _regression,
    "reliability": _reliability,
}
