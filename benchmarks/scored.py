"""What the sleep statistics add to a default run, and what events and band power add on request."""

import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

import rqagpu
from benchmarks.figures import Figure, best_seconds
from rqagpu.analyses import select

_BEFORE = "recurrence,markers"


def measure(quick: bool, data: Path | None) -> list[Figure]:
    nights, hours, repeats = (2, 0.5, 1) if quick else (4, 8, 7)
    with tempfile.TemporaryDirectory() as name:
        folder = rqagpu.simulate(Path(name, "cohort"), nights=nights, hours=hours)
        stores = (Path(name, f"{number}.zarr") for number in count())

        def run(analyses: str | None) -> object:
            options = {"backend": "cpu", "workers": 0, "threads": 1, "progress": False}
            return rqagpu.run(folder, next(stores), cohort="shhs1", analyses=analyses, **options)

        store = run("sleep_statistics,events,band_power")
        np.testing.assert_array_equal(store.total_sleep_time, (store.stage > 0).sum("epoch") / 2)
        scored = [path.read_text().count("Arousal|Arousal (") for path in folder.rglob("*.xml")]
        assert store.event_count.sum() == sum(scored)

        added = " and ".join(one.name for one in select(None) if one.name not in _BEFORE)
        # Each with what it is set against.
        pairs = {
            f"the default run's {added}": (None, _BEFORE),
            "events": (f"{_BEFORE},events", _BEFORE),
            "band_power, with the features that it needs": ("band_power", _BEFORE),
        }
        jobs = {str(one): partial(run, one) for pair in pairs.values() for one in pair}
        seconds = best_seconds(jobs, repeats)
    return [
        Figure(
            f"cost of {what}, over {_BEFORE}, in {nights} two-channel nights of {hours:g} h",
            100 * (seconds[str(more)] / seconds[less] - 1),
            "%",
            at_most=3 if more is None else None,
        )
        for what, (more, less) in pairs.items()
    ]
