"""Default options give the numbers, the types and the order of columns that 8ad4ef7 gave."""

import json

import numpy as np
import pytest
import xarray as xr

from tests.released.behaviour import facts, observe
from tests.released.conftest import unpack
from tests.released.nights import DEAD, samples, write_cohort

pytestmark = pytest.mark.slow

# These filter a signal, and another processor's FFT can move a pair of vectors across the radius.
FILTERED = ("signals", "default run", "every analysis")
SUBJECTS = (*FILTERED, "windows", "markers", "released store", "cohort")


def same_values(before, now, *, filtered):
    if len(before) != len(now) or not any(isinstance(one, float) for one in before):
        return before == now
    before, now = np.array(before), np.array(now)
    size = np.abs(before[np.isfinite(before)]).max(initial=0)
    tight = np.isclose(now, before, rtol=1e-5, atol=1e-6 * size + 1e-12, equal_nan=True)
    if not filtered:
        return tight.all()
    loose = np.isclose(now, before, rtol=2e-3, atol=1e-3 * size, equal_nan=True)
    # Few of a long series are moved so, whereas a change of method moves most.
    return loose.all() and (len(before) < 100 or tight.mean() > 0.5)


def changes(before, now, *, filtered=False):
    found = []
    for name, was in before.items():
        if name not in now:
            found.append(f"{name} is gone")
        elif name.endswith(" columns"):
            moved = [one for at, one in enumerate(was) if now[name][at : at + 1] != [one]]
            if moved:
                found.append(f"{len(moved)} {name} moved or changed, from {moved[0]} on")
        elif name.endswith(".flag_masks values"):
            # A new flag may follow the released ones.
            if now[name][: len(was)] != was:
                found.append(f"{name} changed: {was} to {now[name]}")
        elif name.endswith(" values"):
            # The model's own signals are filtered, whatever the embedding is given.
            if not same_values(was, now[name], filtered=filtered or "embed/point_y" in name):
                found.append(f"{name} changed: {was[:4]} to {now[name][:4]}")
        elif now[name] != was:
            found.append(f"{name} was {was}, and is {now[name]}")
    return found


def without_dead_lead(found):
    """Without the %D of a lead that moves by one step, in which rounding alone decides a point."""
    name, size = "run/determinism values", np.prod(found["run/determinism shape"])
    places = np.linspace(0, size - 1, len(found[name])).astype(int)
    alive = (places < DEAD.start) | (places >= DEAD.stop)
    return found | {name: np.array(found[name])[alive].tolist()}


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    folder = unpack("8ad4ef7", tmp_path_factory.mktemp("released"))
    write_cohort(folder / "nights", events=True)
    both = json.loads((folder / "behaviour.json").read_text()), observe(folder, samples(7))
    return [one | {"default run": without_dead_lead(one["default run"])} for one in both]


@pytest.mark.parametrize("subject", SUBJECTS)
def test_it_is_as_it_was_released(observed, subject):
    before, now = observed
    assert before.keys() == set(SUBJECTS) and len(before[subject]) > 50
    found = changes(before[subject], now[subject], filtered=subject in FILTERED)
    assert not found, "\n".join(found)


RESULT = xr.Dataset(
    {"r": ("window", np.linspace(1, 2, 150), {"units": "percent"})},
    attrs={"band": [0.5, 35.0], "states": 4, "options": {"radius": 0.15}},
)


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize(
    ("result", "noticed"),
    [
        (RESULT.assign(d=RESULT.r).assign_attrs(new=1), False),
        (RESULT.copy(data={"r": RESULT.r.values * (1 + 1e-6)}), False),
        (RESULT.copy(data={"r": RESULT.r.values * (1 + 1e-4)}), True),
        (RESULT.copy(data={"r": RESULT.r.values.clip(1.005)}), True),
        (RESULT.where(RESULT.r > 1), True),
        (RESULT.astype("float32"), True),
        (RESULT.rename(r="d"), True),
        (RESULT.rename(window="second"), True),
        (RESULT.assign(r=RESULT.r.assign_attrs(units="1")), True),
        (RESULT.assign_attrs(band=(0.5, 35.0)), True),
        (RESULT.assign_attrs(states=4.0), True),
        (RESULT.assign_attrs(states=5), True),
        (RESULT.assign_attrs(options='{"radius": 0.15}'), True),
    ],
)
def test_a_change_is_noticed_but_not_rounding_or_an_addition(result, noticed, filtered):
    before, now = dict(facts("x", RESULT)), dict(facts("x", result))
    assert bool(changes(before, now, filtered=filtered)) == noticed


@pytest.mark.parametrize(
    ("columns", "noticed"), [("abc", False), ("acb", True), ("ba", True), ("a", True)]
)
def test_a_new_column_may_only_come_last(columns, noticed):
    assert bool(changes({"epoch columns": ["a", "b"]}, {"epoch columns": list(columns)})) == noticed
