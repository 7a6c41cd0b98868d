"""A misspelt keyword gets one kind of error, with the nearest right name."""

import pickle

import numpy as np
import pytest

import rqagpu
from rqagpu.keywords import keywords_of
from tests.public import FUNCTIONS


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_names_the_nearest_keyword(name):
    function = FUNCTIONS[name]
    named, options = keywords_of(function)
    for right in named + options:
        with pytest.raises(rqagpu.InputError, match=f"did you mean '{right}'") as caught:
            function(**{right + right[-1]: 1})
        assert isinstance(caught.value, TypeError)
    with pytest.raises(rqagpu.InputError, match="has no keyword 'qqq'; it takes"):
        function(qqq=1)
    assert pickle.loads(pickle.dumps(function)) == function


def test_a_warning_points_at_the_line_of_the_user():
    time = np.arange(7500) / 250
    signal = np.random.default_rng(0).normal(size=len(time))
    with pytest.warns(rqagpu.RqaWarning) as caught:
        rqagpu.rqa(signal[:200], 50, backend="numpy")
        # This one is given from inside xarray's apply_ufunc.
        rqagpu.rqa(signal + 300 * np.sin(2 * np.pi * 50 * time), 250, backend="numpy")
    assert [one.filename for one in caught] == [__file__] * 2


@pytest.mark.parametrize("options", [{"markers.states": 5}, {"states": 5}, "markers.states=5"])
def test_options_that_are_spelt_as_in_the_terminal_get_their_right_form(tmp_path, options):
    with pytest.raises(rqagpu.InputError, match=r"\{'markers': \{'states': 5\}\}"):
        rqagpu.run(tmp_path, tmp_path / "s.zarr", options=options)
