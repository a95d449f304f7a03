"""Units as data sheets write them. The sizes are those of the SI brochure and of NIST SP 811."""

import math
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import designopt
from designopt import AtMost, InputError, Minimize, Problem, Real
from designopt.common.units import convert


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("235 N/mm2", "MPa", 235),
        ("7850 kg/m3", "g/cm^3", 7.85),
        ("1e4 mm4", "cm^4", 1),
        ("50 mNm", "N*m", 0.05),
        ("50 Ncm", "N*m", 0.5),
        ("10 N-m", "N*m", 10),
        ("10 ft-lbf", "N*m", 13.55818),
        ("10 ft-lb", "N*m", 13.55818),
        ("5 mil", "mm", 0.127),
        ("25 W/m²K", "W/(m^2*K)", 25),
        ("25 W/mK", "W/(m*K)", 25),
        ("500 J/kgK", "J/(kg*K)", 500),
        ("500 J/kg°C", "J/(kg*K)", 500),
        ("200 Ns/m", "N*s/m", 200),
        ("3 mPas", "Pa*s", 0.003),
        ("20 gcm2", "kg*m^2", 2e-6),
        ("60 rpm", "rad/s", math.tau),
        ("30 dBm", "W", 1),
        ("30 °C", "delta_degC", 30),
        ("9 °F", "delta_degC", 5),
    ],
)
def test_a_spelling_converts_to_its_value(text, unit, value):
    assert convert(text, unit) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("2 ton", "kg", "short_ton.*long_ton"),
        ("120 gr", "g", '"g" or "grain"'),
        ("30 Grad", "deg", "deg.*gradian"),
        ("5 gal", "l", "imperial_gallon"),
        ("3 dB", "", "does not convert"),
        ("1 g**9**9**9", "g", "unknown unit"),
        ("1 " + "(" * 99, "g", "unknown unit"),
    ],
)
def test_a_unit_that_could_mean_two_things_or_nothing_is_refused(text, unit, message):
    with pytest.raises(InputError, match=message):
        convert(text, unit)


def test_a_temperature_that_may_be_a_difference_gets_a_warning(caplog):
    assert convert("30 °C", "K", is_difference=True) == 30
    assert not caplog.text
    assert convert("30 °C", "K") == pytest.approx(303.15)
    assert "not as a difference" in caplog.text


class Block(Problem):
    variables = {"size": Real(1, 9, "mm")}
    objectives = {"mass": Minimize("kg")}
    constraints = {"mass": AtMost(3000, "g")}

    def evaluate(self, design):
        return {"mass": design["size"], "size": design["size"]}


def test_a_limit_is_converted_to_the_unit_of_its_objective():
    found = designopt.evaluate(Block, {"size": 5})
    assert (found.feasible, found.constraints[0]["limit"], found.units["mass"]) == (False, 3, "kg")


def test_an_objective_in_another_unit_than_its_variable_is_refused():
    class Twice(Block):
        objectives = {"size": Minimize("m")}

    with pytest.raises(InputError, match="size is in m for the objective, and in mm for the variable"):
        designopt.evaluate(Twice, {"size": 5})


# For each symbol, its size and the SI unit of its kind.
SYMBOLS = {
    "mm": (1e-3, "m"),
    "cm": (1e-2, "m"),
    "m": (1, "m"),
    "in": (0.0254, "m"),
    "ft": (0.3048, "m"),
    "N": (1, "N"),
    "kN": (1e3, "N"),
    "mN": (1e-3, "N"),
    "lbf": (4.4482216152605, "N"),
    "g": (1e-3, "kg"),
    "kg": (1, "kg"),
    "s": (1, "s"),
    "h": (3600, "s"),
    "K": (1, "K"),
    "W": (1, "W"),
    "MPa": (1e6, "Pa"),
}
FACTORS = st.lists(
    st.tuples(st.sampled_from(list(SYMBOLS)), st.integers(1, 3)),
    min_size=1,
    max_size=4,
    unique_by=lambda x: SYMBOLS[x[0]][1],
)


@given(
    FACTORS,
    st.integers(1, 4),
    st.sampled_from(["", " ", "*", "·", "-", "."]),
    st.sampled_from(["", "^", "**", "raised"]),
    st.booleans(),
)
def test_a_generated_unit_is_right_or_refused(factors, above, sign, power_sign, has_brackets):
    def spelt(part):
        powers = ["", "", *(("²", "³") if power_sign == "raised" else (f"{power_sign}2", f"{power_sign}3"))]
        return sign.join(symbol + powers[power] for symbol, power in part)

    text = spelt(factors[:above])
    if below := spelt(factors[above:]):
        text += f"/({below})" if has_brackets else f"/{below}"
    powers = [(symbol, power if place < above else -power) for place, (symbol, power) in enumerate(factors)]
    size = math.prod(SYMBOLS[symbol][0] ** power for symbol, power in powers)
    try:
        found = convert(f"2 {text}", "*".join(f"{SYMBOLS[symbol][1]}^{power}" for symbol, power in powers))
    except InputError:
        assert not (sign and has_brackets)
    else:
        assert found == pytest.approx(2 * size, rel=1e-9, abs=0)


PIECES = [*SYMBOLS, "degC", "dB", "dBm", "°", "rad", "Hz", "%", "**", "e9", "per", *"0129^*/()-. ·²"]
UNITS = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)


@given(
    st.sampled_from(["1", "-0", "1e308", "2,5"]),
    UNITS | st.text(max_size=20),
    UNITS | st.sampled_from(PIECES),
)
def test_any_text_gives_a_finite_number_or_a_message(number, written, declared):
    with suppress(InputError):
        assert math.isfinite(convert(f"{number} {written}", declared))
