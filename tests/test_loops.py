"""The numpy back end works where Numba does not load, and gives the same."""

import pickle
import subprocess
import sys

import numpy as np

NIGHT = """
import numpy as np, rqagpu
from rqagpu import embedding, markers, sleep_wake

signal = np.random.default_rng(0).normal(size=125 * 180).cumsum()
series = rqagpu.rqa(signal, 125, window=0.2, step=1, backend="numpy")
found = [
    series.to_dataarray().values,
    markers.summarise(series, states=2, min_minutes=0)["state_test_p"].values,
    markers.phasic(signal[:500], 125, backend="numpy").values,
    sleep_wake.score(signal, 125, length=15).to_dataarray().values,
    embedding.features(signal, 125).values,
]
"""


def test_the_loops_give_the_same_without_numba():
    code = f"import pickle, sys\nsys.modules['numba'] = None{NIGHT}"
    code += "sys.stdout.buffer.write(pickle.dumps(found))"
    plain = subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE).stdout
    compiled = {}
    exec(NIGHT, compiled)
    for found, wanted in zip(pickle.loads(plain), compiled["found"], strict=True):
        assert np.isfinite(wanted).any()
        np.testing.assert_allclose(found, wanted, rtol=1e-3)
