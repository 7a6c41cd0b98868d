"""`rqagpu compare`."""

from rqagpu.cohort.commands.compare.showing import DESCRIPTION
from rqagpu.cohort.commands.compare.study import compare

__all__ = ["DESCRIPTION", "compare"]
