"""The solver gets the values and the files that were meant."""

import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import designopt
from designopt import ExternalProblem, InputError, Minimize, Real
from designopt.external.templates import fill
from tests.support import not_on_windows, write

CASE = """
from designopt import ExternalProblem, Minimize, Real
class Case(ExternalProblem):
    variables = {"t": Real(1, 5)}
    objectives = {"value": Minimize()}
    templates = ["system"]
    files = ["constant", "run.sh"]
    command = ["./run.sh"]
    outputs = {"value": "value", "density": "density"}
"""


@given(st.floats(1e-20, 1e20), st.sampled_from([1, -1]))
def test_a_width_alone_fills_the_field_with_as_many_digits_as_fit(size, sign):
    text = fill("<<x:8>>", {"x": sign * size})
    assert (len(text), "." in text) == (8, True)
    assert float(text) == pytest.approx(sign * size, rel=0.05 if size < 1e-8 or size > 1e9 else 0.005, abs=0)


@pytest.mark.parametrize(
    ("value", "message"), [(7.85e-9, "would be written as 0.0000"), (12345.6, "overflow")]
)
def test_a_format_that_would_lose_the_value_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        fill("<<x:8.4f>>", {"x": value})


def test_a_variable_that_reaches_no_placeholder_gets_a_warning(caplog):
    class Deck(ExternalProblem):
        variables = {"width": Real(1, 5), "height": Real(1, 5)}
        objectives = {"value": Minimize()}
        command = [sys.executable, "{width}", "<<height>>"]
        outputs = {"value": "value"}

    Deck()
    assert ("width" in caplog.text, "height" in caplog.text) == (True, False)


@not_on_windows("/bin/sh")
def test_folders_and_a_script_saved_on_windows_reach_the_solver():
    write("case/system/deep/settings", "value = <<t>>\n")
    write("case/constant/material", "density = 3.5 <<as it is>>\n")
    write("case/run.sh", "").write_bytes(b"#!/bin/sh\r\ncat system/deep/settings constant/material\r\n")
    problem = f"{write('case/model.py', CASE)}:Case"
    assert designopt.evaluate(problem, {"t": 2}).outputs == {"value": 2, "density": 3.5}
