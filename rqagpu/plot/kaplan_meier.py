"""Kaplan-Meier curves by quartile of a marker."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from rqagpu.checks import one_of
from rqagpu.keywords import checked_keywords
from rqagpu.labels import in_words
from rqagpu.plot import style
from rqagpu.plot.inputs import require

_QUARTILES = ("Q1 (low)", "Q2", "Q3", "Q4 (high)")
# Beyond so many people, the marks of censoring would hide the curves.
_MOST_MARKED = 200


@checked_keywords
def survival(result: xr.Dataset, marker: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Kaplan-Meier curves for the quartiles of a marker, above the numbers at risk.

    Parameters
    ----------
    result
        A result of `regress` with `event`. The curves have one night of each person, and are not
        adjusted. With up to 200 people, a tick marks each one who was censored.
    marker
        The name of the marker. You can leave it out if the result has only one.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu
    >>> store = rqagpu.store.open_store("example.zarr").assign_coords(
    ...     days=("recording", [90, 400, 35, 400, 210, 400, 320, 150])
    ... )
    >>> result = rqagpu.cohort.regress(
    ...     store, outcome="days", event="days < 400", markers="night_mean.r"
    ... )
    >>> ax = rqagpu.plot.survival(result)
    """
    from scipy import stats

    require(result, "quartile", "a result of regress with `event`")
    names = list(map(str, np.atleast_1d(result["marker"].values)))
    name = names[0] if marker is None and len(names) == 1 else one_of("marker", marker, names)
    quartile = (result.sel(marker=name) if "marker" in result.dims else result)["quartile"].values
    time, censored = result["follow_up"].values, result["had_event"].values == 0

    ax, table = style.panels(style.axes(ax, (5, 4)), (3, 1))
    ticks = np.asarray(MaxNLocator(6, steps=(1, 2, 5, 10)).tick_values(0, time.max()))
    ticks = ticks[(ticks >= 0) & (ticks <= time.max())]
    key: dict[str, Line2D] = {}
    for number, (label, (colour, dashes)) in enumerate(zip(_QUARTILES, style.LINES, strict=True)):
        own = quartile == number + 1
        if not own.any():
            continue
        curve = stats.ecdf(stats.CensoredData.right_censored(time[own], censored[own])).sf
        steps = np.r_[0, curve.quantiles], 100 * np.r_[1, curve.probabilities]
        (line,) = ax.step(*steps, where="post", color=colour, linestyle=dashes, linewidth=1.3)
        if len(time) <= _MOST_MARKED:
            ends = time[own & censored]
            ax.plot(ends, 100 * curve.evaluate(ends), "|", color=colour, ms=5)
        for tick in ticks:
            at_risk = str(np.count_nonzero(time[own] >= tick))
            table.text(tick, len(key), at_risk, ha="center", va="center", size="x-small")
        key[label] = line
    if not key:
        style.say_empty(ax, "This marker is missing")
    style.label(ax, f"Follow-up ({style.short(result.attrs['outcome'])})", "Event-free (%)")
    ax.set_xticks(ticks)
    ax.set_xlim(-0.07 * time.max(), 1.07 * time.max())
    ax.set_title(
        style.wrapped(in_words(name), style.room(ax)[0]), size="medium", pad=18, **style.LITERAL
    )
    style.legend(ax, {label[:2]: line for label, line in key.items()})
    table.set_title("Number at risk", size="small", loc="left", pad=2)
    table.set_yticks(range(len(key)), list(key), size="x-small")
    table.set_ylim(len(key) - 0.4, -0.6)
    table.tick_params(length=0, labelbottom=False)
    table.spines[:].set_visible(False)
    return ax
