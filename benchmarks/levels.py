"""How often the cohort commands reject a null hypothesis that is true.

A goal is the level plus three standard errors of a share of that many tests.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import special

from benchmarks.figures import Figure
from devtools.null_cohorts import SHAPES, null_cohort
from rqagpu import cohort

_PEOPLE = 600


def measure(quick: bool, data: Path | None, cohorts: int = 40) -> list[Figure]:
    cohorts, markers = (1, 10) if quick else (cohorts, 100)

    def pooled(shape: str, command: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
        found = (command(null_cohort(seed, _PEOPLE, markers, shape)) for seed in range(cohorts))
        return xr.concat([one.drop_dims("subject", errors="ignore") for one in found], "marker")

    figures: list[Figure] = []
    for shape in SHAPES:
        found = pooled(shape, lambda store: cohort.compare(store, by="case", markers="index"))
        figures += _rates(f"compare, {shape} markers, rank test", found["p_rank"])
        figures += _rates(f"compare, {shape} markers, Welch's t", found["p_t"], goal=False)
        for outcome in ("case", "score"):
            options = {"outcome": outcome, "markers": "index", "adjust": "age,site"}
            found = pooled(shape, lambda store, given=options: cohort.regress(store, **given))
            what = f"regress of {outcome}, {shape} markers"
            figures += _rates(what, found["p_value"])
            usual = 2 * special.ndtr(-abs(found["coefficient"] / found["sandwich_error"]))
            figures += _rates(f"{what}, with the usual sandwich", usual, goal=False)
        found = pooled(shape, _unrelated_channels)
        outside = (found["icc_low"] > 0) | (found["icc_high"] < 0)
        figures += _rates(
            f"reliability, {shape} markers, 0 outside the interval", 1 - outside, [0.05]
        )
        figures += _rates(f"reliability, {shape} markers, rank test", found["p_rank"], [0.05])
    return [
        *figures,
        *survival_and_groups(cohorts, markers),
        *_uneven(10 * cohorts),
        *_classification(5 * cohorts),
    ]


def survival_and_groups(cohorts: int, markers: int) -> Iterator[Figure]:
    """Cox models with many events and with few, and three groups of which one is small."""
    for shape in SHAPES:
        p: dict[str, list[np.ndarray]] = defaultdict(list)
        for seed in range(cohorts):
            store = null_cohort(seed, _PEOPLE, markers, shape)
            for share, event in (("20%", "died == 1"), ("3%", "case == 1")):
                found = cohort.regress(
                    store, outcome="days", event=event, markers="index", adjust="age", strata="site"
                )
                usual = 2 * special.ndtr(-abs(found["coefficient"] / found["sandwich_error"]))
                what = f"Cox, {share} with the event"
                p[what].append(found["p_value"])
                p[f"{what}, with the usual sandwich"].append(usual)
                p[f"{what}, proportional hazards"].append(found["p_proportional"])
                p[f"{what}, the same with the model's variance"].append(
                    found["p_proportional_model"]
                )
            store.coords["three"] = xr.where(store["case"] == 1, 2, store["site"] == 1)
            found = cohort.compare(store, by="three", markers="index")
            p["three groups, rank test"].append(found["p_rank"])
            # Where it would be unsafe it is not given, and so rejects nothing.
            p["three groups, Welch's F"].append(found["p_anova"].fillna(1))
            p["three groups, any pair by rank"].append(3 * found["p_pair_rank"].min("pair"))
        for what, values in p.items():
            name, pooled = f"{what}, {shape} markers", np.concatenate(values)
            goal = not what.endswith(("sandwich", "variance"))
            yield from _rates(name, pooled, goal=goal)


def _uneven(cohorts: int) -> list[Figure]:
    """The hard case for any robust error: the few largest values have the widest residuals."""
    found = []
    for seed in range(cohorts):
        store = null_cohort(seed, _PEOPLE, 1)
        store.coords["uneven"] = np.log(store["score"]) * store["index"].squeeze(drop=True) ** 0.5
        found.append(cohort.regress(store, outcome="uneven", markers="index")["p_value"].item())
    what = "regress of an outcome whose spread grows with a skewed marker"
    return _rates(what, np.array(found), [0.05], goal=False)


def _unrelated_channels(store: xr.Dataset) -> xr.Dataset:
    other = store["index"].roll(number=1).assign_coords(channel=["C3"])
    both = store.drop_dims("channel").assign(index=xr.concat([store["index"], other], "channel"))
    return cohort.reliability(both, between="channels", markers="index")


def _classification(cohorts: int) -> Iterator[Figure]:
    sets, found = ["index.[0-3]", "index.[4-7]"], []
    for seed in range(cohorts):
        store = null_cohort(seed, _PEOPLE, 8)
        options = {"repeats": 1, "draws": 1, "seed": seed, "threads": 1}
        one = cohort.classify(store, "case", markers=sets[0], permutations=19, **options)
        useless = cohort.classify(store, "case", markers=sets, permutations=0, **options)
        store["index"] = store["index"] + store["case"]
        useful = cohort.classify(store, "case", markers=sets, permutations=0, **options)
        found.append([one["p_value"][0], useless["advantage_p"][1], useful["advantage_p"][1]])
    names = ("permutation test", "two useless sets compared", "two equally useful sets compared")
    for name, p in zip(names, np.transpose(found), strict=True):
        yield from _rates(f"classify, skewed markers, {name}", p, [0.05])


def _rates(
    what: str, p: np.ndarray, levels: Sequence[float] = (0.05, 0.001), *, goal: bool = True
) -> list[Figure]:
    p = np.asarray(p)[np.isfinite(np.asarray(p))]
    return [
        Figure(
            f"{what}: rejected at {level:g}, of {len(p):,}",
            100 * np.mean(p <= level),
            "%",
            at_most=100 * (level + 3 * (level * (1 - level) / len(p)) ** 0.5) if goal else None,
        )
        for level in levels
    ]
