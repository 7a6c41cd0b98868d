"""The level below which a corrected p-value is significant, for texts and figures alike."""


def significance_level(confidence: float) -> float:
    """Rounded, as 1 - 0.95 is a little over 0.05, and would let a p of exactly 0.05 pass."""
    return round(1 - confidence, 12)
