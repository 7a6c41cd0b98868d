"""`rqagpu reliability`."""

from rqagpu.cohort.commands.reliability.showing import DESCRIPTION
from rqagpu.cohort.commands.reliability.study import reliability

__all__ = ["DESCRIPTION", "reliability"]
