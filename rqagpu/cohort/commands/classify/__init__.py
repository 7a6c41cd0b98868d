"""`rqagpu classify`."""

from rqagpu.cohort.commands.classify.showing import DESCRIPTION
from rqagpu.cohort.commands.classify.study import classify

__all__ = ["DESCRIPTION", "classify"]
