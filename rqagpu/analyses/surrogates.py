"""Each epoch against surrogates that have its spectrum."""

from collections.abc import Mapping

import numpy as np

from rqagpu.analyses.declaration import Analysis, Channel, Layout
from rqagpu.analyses.remeasuring import measured_night, windows_of
from rqagpu.engine.surrogates import SurrogateOptions
from rqagpu.markers.surrogates import VARIABLES, surrogate_results


def _compute(channel: Channel) -> Mapping[str, np.ndarray]:
    night, options = measured_night(channel), channel.parameters["surrogates"]
    determinism = channel.results["determinism"][: len(night.recurrence)]
    return surrogate_results(night, determinism, windows_of(channel), options)


ANALYSIS = Analysis(
    name="surrogates",
    summary="each epoch against surrogates with its spectrum, and the excess over them by stage",
    options=SurrogateOptions,
    # Its dimensions are those of the markers.
    layout=lambda _: Layout(VARIABLES, {}),
    compute=_compute,
    needs=("recurrence", "markers"),
    uses_stages=True,
    uses_conditioned=True,
)
