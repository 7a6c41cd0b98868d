"""`rqagpu regress`."""

from rqagpu.cohort.commands.regress.showing import DESCRIPTION
from rqagpu.cohort.commands.regress.study import regress

__all__ = ["DESCRIPTION", "regress"]
