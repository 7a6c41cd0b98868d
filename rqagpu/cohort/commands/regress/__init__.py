"""`rqagpu regress`."""

from rqagpu.cohort.commands.regress.command import regress
from rqagpu.cohort.commands.regress.description import DESCRIPTION

__all__ = ["DESCRIPTION", "regress"]
