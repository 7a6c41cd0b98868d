"""The options of a call to `summarise` or its siblings: its keywords, and then the store's own."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypedDict

import xarray as xr

from rqagpu.errors import InputError
from rqagpu.markers.options import MarkerOptions


class MarkerKeywords(TypedDict, total=False):
    """Every field of `MarkerOptions`, and the lights."""

    states: int
    standardise: bool
    restarts: int
    seed: int
    min_valid: float
    recent: int
    baseline: int
    arousal_change: float
    arousal_ratio: float
    arousal_step: int
    exclude: str | Sequence[str] | None
    period: str
    persistent_sleep: float
    min_minutes: float
    lights: Sequence[float | xr.DataArray | None] | None


def chosen_options(
    data: xr.Dataset, stages: Any, given: Mapping[str, Any]
) -> tuple[MarkerOptions, Any]:
    """The options for `data`, and the times of lights off and on, or None."""
    stored, keywords = _stored(data.attrs), dict(given)
    lights = keywords.pop("lights", None)
    options = MarkerOptions(**(stored | keywords))
    if lights is not None and options.period != "lights":
        raise InputError(
            f"The period is {options.period!r}, in which the lights play no part; give "
            "period='lights' too, or leave lights out."
        )
    if options.period != stored.get("period"):
        return options, lights
    if options.period == "lights" and lights is None:
        # A store keeps no lights, but the epochs that they enclosed. NaN stands for none at all.
        bounds = ("period_start", "period_end")
        if not all(name in data for name in bounds):
            raise _lacking("lights", "keep `period_start` and `period_end`, or give lights")
        lights = [data[name].fillna(0) for name in bounds]
    if options.period == "sleep" and stages is None and "stage" not in data:
        raise _lacking("sleep", "keep `stage`, or give stages")
    return options, lights


def _stored(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The options that a store's markers have. One that is newer than it has its released value."""
    if not any(str(key).startswith("markers.") for key in attrs):
        return {}
    return {
        field.name: attrs.get(f"markers.{field.name}", field.metadata["released"])
        for field in fields(MarkerOptions)
    }


def _lacking(period: str, remedy: str) -> InputError:
    return InputError(
        f"The store's markers are for the period {period!r}, and this selection does not tell when "
        f"that was; {remedy}, or give period='recording'."
    )
