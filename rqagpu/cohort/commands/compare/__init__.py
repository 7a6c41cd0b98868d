"""`rqagpu compare`."""

from rqagpu.cohort.commands.compare.command import compare
from rqagpu.cohort.commands.compare.description import DESCRIPTION

__all__ = ["DESCRIPTION", "compare"]
