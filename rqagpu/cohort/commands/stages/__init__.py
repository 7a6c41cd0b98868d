"""`rqagpu stages`."""

from rqagpu.cohort.commands.stages.showing import DESCRIPTION
from rqagpu.cohort.commands.stages.study import stages

__all__ = ["DESCRIPTION", "stages"]
