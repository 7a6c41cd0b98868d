"""`rqagpu cluster`."""

from rqagpu.cohort.commands.cluster.showing import DESCRIPTION
from rqagpu.cohort.commands.cluster.study import cluster

__all__ = ["DESCRIPTION", "cluster"]
