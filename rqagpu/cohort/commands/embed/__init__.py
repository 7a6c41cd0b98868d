"""`rqagpu embed`."""

from rqagpu.cohort.commands.embed.showing import DESCRIPTION
from rqagpu.cohort.commands.embed.study import embed

__all__ = ["DESCRIPTION", "embed"]
