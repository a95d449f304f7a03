"""The problems on which changes to the surrogate search are tried.

They are the classics of the tests, and some from Hock and Schittkowski (1981), by their numbers there.
"""

from functools import partial

import numpy as np

from designopt import Real
from tests.engineering import PROBLEMS, known

DEVELOPED = {name: x for name, x in PROBLEMS.items() if len(x[0].variables) >= 4 and x[0].constraints}
developed = partial(known, into=DEVELOPED)


@developed(17.014017, equalities=1, **dict.fromkeys("abcd", Real(1, 5)))
def hs71(a, b, c, d):
    return a * d * (a + b + c) + c, 25 - a * b * c * d, a * a + b * b + c * c + d * d - 40


@developed(727.6794, a=Real(1, 4e2), b=Real(1, 3e2), c=Real(1, 2e2), d=Real(1, 5e2))
def hs72(a, b, c, d):
    first, second = 4 / a + 2.25 / b + 1 / c + 0.25 / d, 0.16 / a + 0.36 / b + 0.64 / c + 0.64 / d
    return 1 + a + b + c + d, first - 0.0401, second - 0.010085


@developed(135.07596, **dict.fromkeys("abcdef", Real(0.1, 20)))
def hs93(a, b, c, d, e, f):
    one, two = a * d * (a + b + c), b * c * (a + 1.57 * b + d)
    cost = one * (0.0204 + 0.0607 * e * e) + two * (0.0187 + 0.0437 * f * f)
    return cost, 2.07 - 0.001 * a * b * c * d * e * f, 0.00062 * one * e * e + 0.00058 * two * f * f - 1


@developed(680.63006, **dict.fromkeys("abcdefg", Real(-10, 10)))
def hs100(a, b, c, d, e, f, g):
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f * f + g**4
    return (
        cost - 4 * f * g - 10 * f - 8 * g,
        *(2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127, 7 * a + 3 * b + 10 * c * c + d - e - 282),
        *(
            23 * a + b * b + 6 * f * f - 8 * g - 196,
            4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * f - 11 * g,
        ),
    )


@developed(3.9511634, **dict.fromkeys("abcdefgh", Real(0.1, 10)))
def hs104(a, b, c, d, e, f, g, h):
    return (
        0.4 * (a / g) ** 0.67 + 0.4 * (b / h) ** 0.67 + 10 - a - b,
        *(0.0588 * e * g + 0.1 * a - 1, 0.0588 * f * h + 0.1 * a + 0.1 * b - 1),
        4 * c / e + 2 / (c**0.71 * e) + 0.0588 * g / c**1.3 - 1,
        4 * d / f + 2 / (d**0.71 * f) + 0.0588 * h / d**1.3 - 1,
    )


@developed(2964895.4, a=Real(20, 50), b=Real(1, 10), c=Real(20, 50), d=Real(0.1, 60))
def gas_compressor(a, b, c, d):
    """Beightler and Phillips (1976)."""
    cost = 8.61e5 * (a / d) ** 0.5 * b * c ** (-2 / 3) + 3.69e4 * c + (7.72e8 * b**0.219 - 765.43e6) / a
    return cost, (d + 1) / b**2 - 1


@developed(65419.66, **{f"b{i}": Real(1, 10) for i in range(5)}, **{f"h{i}": Real(5, 100) for i in range(5)})
def tapered_cantilever(**sizes):
    """Vanderplaats (1984), with five sections."""
    b, h = (np.array([sizes[f"{name}{i}"] for i in range(5)]) for name in "bh")
    arms = np.arange(500, 0, -100)
    tip = 50_000 / 6e7 * ((arms**3 - (arms - 100) ** 3) * 12 / (b * h**3)).sum()
    return 100 * b @ h, tip / 2.5 - 1, 300_000 * arms / (b * h * h) / 14_000 - 1, h - 20 * b


@developed(21.54567, **{f"a{i}": Real(0.05, 10) for i in range(12)})
def propped_beam(**areas):
    """A statically indeterminate beam under an even load, in twelve square sections."""
    a, x = np.array([areas[f"a{i}"] for i in range(12)]), (np.arange(12) + 0.5) / 12
    moment = x * (x**3 / a**2).sum() / (2 * (x**2 / a**2).sum()) - x * x / 2
    sag = (moment * np.minimum(0.5 - x, 0) / a**2).mean()
    return a.sum(), sag / 1e-3 - 1, np.abs(moment) / a**1.5 / 0.04 - 1


@developed(
    5126.4981, equalities=3, **dict.fromkeys("ab", Real(0, 1200)), **dict.fromkeys("cd", Real(-0.55, 0.55))
)
def hs74(a, b, c, d):
    return (
        3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
        *(c - d - 0.55, d - c - 0.55, np.sin(-c - 0.25) + np.sin(-d - 0.25) + 0.8948 - a / 1000),
        np.sin(c - 0.25) + np.sin(c - d - 0.25) + 0.8948 - b / 1000,
        np.sin(d - 0.25) + np.sin(d - c - 0.25) + 1.2948,
    )


_RNG = np.random.default_rng(1)
_POWERS = _RNG.choice([-1, -0.5, 1, 2], (36, 12)) * (_RNG.random((36, 12)) < 0.2)
_SIZES = 10 ** _RNG.uniform(-2, 0.5, 12)


@developed(6.00392, **{f"x{i}": Real(0.001, 10) for i in range(12)})
def posynomials(**values):
    """A random geometric program, whose optimum lies decades below the upper bounds."""
    x = np.array([values[f"x{i}"] for i in range(12)]) / _SIZES
    terms = np.prod(x**_POWERS, axis=1)
    return terms[:12].sum() + 0.1 * x.sum(), terms[12:].reshape(12, 2) @ [0.7, 0.2] - 1
