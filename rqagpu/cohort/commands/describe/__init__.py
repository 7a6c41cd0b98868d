"""`rqagpu describe`."""

from rqagpu.cohort.commands.describe.showing import DESCRIPTION
from rqagpu.cohort.commands.describe.study import describe

__all__ = ["DESCRIPTION", "describe"]
