"""The 14 signals of an SHHS recording. All but the EEG are only sketches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rqagpu.stages import REM, WAKE
from rqagpu.synthetic.eeg import RATE, draw_eeg
from rqagpu.synthetic.faults import Fault, plant
from rqagpu.synthetic.people import Person
from rqagpu.synthetic.sleep import Sleep


class Lead(NamedTuple):
    """What the header says of one signal."""

    label: str
    rate: int
    unit: str
    physical: tuple[float, float]
    digital: tuple[int, int] = (-128, 127)


MONTAGE = (
    Lead("SaO2", 1, "", (0, 100), (-32768, 32767)),
    Lead("H.R.", 1, "", (0, 250), (-32768, 32767)),
    Lead("EEG(sec)", RATE, "uV", (-125, 125)),
    Lead("ECG", RATE, "mV", (-1.25, 1.25)),
    Lead("EMG", RATE, "uV", (-31.25, 31.25)),
    Lead("EOG(L)", 50, "uV", (-125, 125)),
    Lead("EOG(R)", 50, "uV", (-125, 125)),
    Lead("EEG", RATE, "uV", (-125, 125)),
    Lead("THOR RES", 10, "", (1, -1)),
    Lead("ABDO RES", 10, "", (1, -1)),
    Lead("POSITION", 1, "", (0, 3), (0, 3)),
    Lead("LIGHT", 1, "", (0, 1), (0, 1)),
    Lead("NEW AIR", 10, "uV", (-125, 125)),
    Lead("OX stat", 1, "", (0, 3), (0, 3)),
)


def draw_records(
    sleep: Sleep, person: Person, rng: np.random.Generator, faults: Sequence[Fault] = ()
) -> np.ndarray:
    """The digital samples of the night, as one row for each record of 1 s."""
    seconds = np.arange(sleep.seconds)
    stages = sleep.stage_at(seconds)[:, None]
    awake = (stages == WAKE).astype(np.float32)

    def noise(rate: int) -> np.ndarray:
        return rng.random((sleep.seconds, rate), np.float32) * 2 - 1

    main, second = draw_eeg(sleep, person, rng)
    # A generator of its own, so that all but the faults is the same with and without them.
    plant([main, second], faults, rng.spawn(1)[0])
    breath = np.sin(np.arange(sleep.seconds * 10) * (2 * np.pi * rng.uniform(0.2, 0.28) / 10))
    beat = np.exp(-0.5 * ((np.arange(rng.integers(105, 140)) - 30) / 1.5) ** 2, dtype=np.float32)
    eyes = 60 * noise(1) * np.isin(stages, (WAKE, REM)) * np.hanning(50).astype(np.float32)
    physical = {
        "SaO2": 96 - person.apnea_index / 20 + noise(1),
        "H.R.": 60 * RATE / len(beat) + noise(1),
        "EEG(sec)": second,
        "ECG": np.resize(beat, len(main)),
        "EMG": noise(RATE) * (1.5 + 9 * awake + 3 * (stages != REM).astype(np.float32)),
        "EOG(L)": 8 * noise(50) + eyes,
        "EOG(R)": 8 * noise(50) - eyes,
        "EEG": main,
        "THOR RES": 0.4 * breath,
        "ABDO RES": 0.5 * np.roll(breath, 2),
        "POSITION": rng.integers(0, 4, sleep.seconds // 2400 + 1)[seconds // 2400],
        "LIGHT": np.zeros(sleep.seconds),
        "NEW AIR": 60 * np.roll(breath, -10),
        "OX stat": np.zeros(sleep.seconds),
    }
    return np.hstack([_digitised(physical[lead.label], lead) for lead in MONTAGE])


def _digitised(values: np.ndarray, lead: Lead) -> np.ndarray:
    (bottom, top), (low, high) = lead.physical, lead.digital
    steps = np.rint((values - bottom) * ((high - low) / (top - bottom)) + low)
    return steps.clip(low, high).astype(np.int16).reshape(-1, lead.rate)
