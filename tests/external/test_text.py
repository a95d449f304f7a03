import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from designopt import InputError
from designopt.external import read_number, read_numbers
from designopt.external.outputs import OutputPattern
from designopt.external.templates import fill, fill_file

VALUES = {"x": 1.5, "n": 3, "r": np.array([1.0, 2.25]), "name": "<<x>>", "rows": [[1, 0.5], [2, 1.5]]}


@pytest.mark.parametrize(
    ("template", "filled"),
    [
        ("<<x>> << n >> <<r[1]>> <<r[-1]:.1e>>", "1.5 3 2.25 2.2e+00"),
        ("<<x:8.3f>>|<<n:>4d>>|<<n:<4>>|<<x:1.2e>>", "   1.500|   3|3   |1.50e+00"),
        ("<<r:.2f>>;<<rows>>", "1.00, 2.25;1, 0.5\n2, 1.5"),
        ("<<name>> <<!x>>", "<<x>> <<x>>"),
        ("{x} ${x} $x <x> cat <<EOF\n1 << 2 >> 3", "{x} ${x} $x <x> cat <<EOF\n1 << 2 >> 3"),
    ],
)
def test_placeholders(template, filled):
    assert fill(template, VALUES) == filled


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("\n<<nane>>", "line 2: <<nane>>: unknown placeholder. Did you mean 'name'?"),
        ("<<r[2]>>", "Count from 0 to 1"),
        ("<<x[0]>>", "x has no elements"),
        ("<<x:d>>", "does not suit 1.5"),
        ("<<x:8.3e>>", "overflow its field"),
    ],
)
def test_bad_placeholders(template, message):
    with pytest.raises(InputError, match=re.escape(message)):
        fill(template, VALUES)


@given(st.floats(-1e300, 1e300))
def test_a_number_fits_the_twenty_characters_that_calculix_reads(x):
    text = fill("<<x>>", {"x": x})
    assert len(text) <= 20
    assert float(text) == pytest.approx(x, rel=1e-12, abs=0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_template_keeps_its_bytes(encoding, end):
    template = f"µm °{end}<<höhe>>{end}<<rows>>{end}".encode(encoding)
    filled = f"µm °{end}2.0{end}1, 0.5{end}2, 1.5{end}".encode(encoding)
    assert fill_file(template, VALUES | {"höhe": 2.0}) == filled


def test_bytes_of_no_known_encoding_survive():
    assert fill_file(b"\x81\xff\r<<n>>\n\r\n", VALUES) == b"\x81\xff\r3\n\r\n"


@pytest.mark.parametrize(
    ("text", "number"),
    [("1.0D+03", 1e3), ("1.0-100", 1e-100), ("-.5+101", -0.5e101), ("2d-1", 0.2), (" 7. ", 7), ("1E3", 1e3)],
)
@pytest.mark.parametrize("pattern", ["y", r"y =\s*(\S+)", r"y =\s*([-\d.]+)", r"y =\s*([-+\d.E]+)"])
def test_fortran_numbers_are_read_whole_from_the_last_match(text, number, pattern):
    Path("out").write_text(f"y = 99\ny = {text} MPa\n")
    assert read_number(text) == OutputPattern.of(("out", pattern)).read(Path()) == number


@pytest.mark.parametrize("text", ["*******", "1,5", "", "1.0E+", "1.2.3"])
@pytest.mark.parametrize("pattern", ["y =", "y = (.*)"])
def test_what_is_no_number_is_refused(text, pattern):
    Path("out").write_text(f"y = {text}\n5\n")
    with pytest.raises(ValueError, match="not a number"):
        OutputPattern.of(("out", pattern)).read(Path())


def test_columns_may_touch():
    assert read_numbers("7-1.0E+00-2.5D-01\n 1.0-100 1.5-100.5") == [7, -1, -0.25, 1e-100, 1.5, -100.5]
    with pytest.raises(ValueError, match="not a number"):
        read_numbers("1.0 ***** 2.0")
