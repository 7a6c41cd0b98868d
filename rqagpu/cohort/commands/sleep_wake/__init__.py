"""`rqagpu sleep-wake`."""

from rqagpu.cohort.commands.sleep_wake.showing import DESCRIPTION
from rqagpu.cohort.commands.sleep_wake.study import sleep_wake

__all__ = ["DESCRIPTION", "sleep_wake"]
