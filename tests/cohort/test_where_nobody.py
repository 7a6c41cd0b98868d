import pytest

from benchmarks.null_cohorts import null_cohort
from rqagpu import cohort
from rqagpu.errors import InputError


def test_a_condition_that_nobody_meets_is_named_as_the_cause():
    with pytest.raises(InputError, match=r"No recording is left.*not known to have age > 200"):
        cohort.compare(null_cohort(0, 100, 1), by="case", markers="index", where="age > 200")
