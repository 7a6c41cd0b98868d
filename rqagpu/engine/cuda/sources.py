"""The text of each kernel, as the compiler gets it. Needs neither CuPy nor a device."""

import math

from rqagpu.conditioning.quality import FLAT, MISSING
from rqagpu.device import kernel_text
from rqagpu.engine.contract import PEAK_EXPONENT, SMALLEST_SAMPLE
from rqagpu.engine.settings import NORMS, RADIUS_MODES, Settings

# Kernel -> the most threads in one of its blocks.
THREADS = {
    "fused": 32, "sliding": 128, "scale": 256, "thresholds": 256, "lines": 256, "matrices": 256,
    "sweep": 32,
}  # fmt: skip
OPTIONS = ("--fmad=false",)


def effective_delay(settings: Settings) -> int:
    """The delay, which means nothing to vectors of one sample."""
    return settings.delay if settings.dimension > 1 else 1


def source(name: str, settings: Settings) -> str:
    """Kernel `name`, specialised for the embedding and the norm."""
    constants = {
        "THREADS": THREADS[name],
        "DIMENSION": settings.dimension,
        "DELAY": effective_delay(settings),
        "NORM": NORMS.index(settings.norm),
        "FLAT": FLAT,
        "MISSING": MISSING,
        "PEAK_EXPONENT": PEAK_EXPONENT,
        "SMALLEST_EXPONENT": round(math.log2(SMALLEST_SAMPLE)),
    }
    if name == "fused":
        constants["MIN_LINE"] = settings.min_line
    for words in (NORMS, RADIUS_MODES):
        constants |= {word.upper(): number for number, word in enumerate(words)}
    definitions = "".join(f"#define {key} ({value})\n" for key, value in constants.items())
    return definitions + kernel_text(f"{name}.cu")
