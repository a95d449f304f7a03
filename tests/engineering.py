"""Classic constrained design problems, with the best values known from the literature."""

from math import pi, sqrt

import numpy as np

from designopt import AtMost, Choice, Equal, Integer, Minimize, Problem, Real

PROBLEMS = {}


def known(optimum, into=PROBLEMS, equalities=0, **variables):
    """Make a problem of a function that gives the objective, constraints as g <= 0, and equalities."""

    def make(function):
        example = function(
            **{
                k: v.options[-1] if isinstance(v, Choice) else 0.9 * v.high - 0.01 * i * v.high
                for i, (k, v) in enumerate(variables.items())
            }
        )
        names = ["f", *(f"g{i}" for i in range(1, len(example)))]
        members = {
            "variables": variables,
            "objectives": {"f": Minimize()},
            "constraints": {name: AtMost(0) for name in names[1:]}
            | {name: Equal(0, scale=1) for name in names[len(names) - equalities :]},
            "evaluate": lambda self, design: dict(zip(names, function(**design), strict=True)),
        }
        into[function.__name__] = type(function.__name__, (Problem,), members), optimum
        return function

    return make


@known(263.89584, a=Real(0, 1), b=Real(0, 1))
def three_bar_truss(a, b):
    d = sqrt(2) * a * a + 2 * a * b
    return (
        100 * (2 * sqrt(2) * a + b),
        2 * (sqrt(2) * a + b) / d - 2,
        2 * b / d - 2,
        2 / (a + sqrt(2) * b) - 2,
    )


@known(0.012665233, d=Real(0.05, 2), coil=Real(0.25, 1.3), n=Real(2, 15))
def tension_spring(d, coil, n):
    shear = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4)) + 1 / (5108 * d * d) - 1
    surge = 1 - 140.45 * d / (coil**2 * n)
    return (n + 2) * coil * d * d, 1 - coil**3 * n / (71785 * d**4), shear, surge, (d + coil) / 1.5 - 1


@known(1.724852, h=Real(0.1, 2), weld=Real(0.1, 10), t=Real(0.1, 10), b=Real(0.1, 2))
def welded_beam(h, weld, t, b):
    load, span, e, g = 6000, 14, 30e6, 12e6
    r = sqrt(weld**2 / 4 + (h + t) ** 2 / 4)
    direct = load / (sqrt(2) * h * weld)
    twist = load * (span + weld / 2) * r / (2 * sqrt(2) * h * weld * (weld**2 / 12 + (h + t) ** 2 / 4))
    buckling = 4.013 * e * t * b**3 / 6 / span**2 * (1 - t / (2 * span) * sqrt(e / (4 * g)))
    return (
        1.10471 * h * h * weld + 0.04811 * t * b * (14 + weld),
        sqrt(direct**2 + direct * twist * weld / r + twist**2) - 13600,
        6 * load * span / (b * t * t) - 30000,
        h - b,
        0.125 - h,
        4 * load * span**3 / (e * t**3 * b) - 0.25,
        load - buckling,
    )


@known(6059.714335, shell=Integer(1, 99), head=Integer(1, 99), r=Real(10, 200), length=Real(10, 200))
def pressure_vessel(shell, head, r, length):
    s, h = 0.0625 * shell, 0.0625 * head
    cost = 0.6224 * s * r * length + 1.7781 * h * r * r + 3.1661 * s * s * length + 19.84 * s * s * r
    return cost, 0.0193 * r - s, 0.00954 * r - h, 1296000 - pi * r * r * length - 4 / 3 * pi * r**3


@known(
    2994.471066,
    b=Real(2.6, 3.6),
    m=Real(0.7, 0.8),
    z=Integer(17, 28),
    l1=Real(7.3, 8.3),
    l2=Real(7.3, 8.3),
    d1=Real(2.9, 3.9),
    d2=Real(5, 5.5),
)
def speed_reducer(b, m, z, l1, l2, d1, d2):
    gears = 0.7854 * b * m * m * (3.3333 * z * z + 14.9334 * z - 43.0934) - 1.508 * b * (d1**2 + d2**2)
    return (
        gears + 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2),
        27 / (b * m * m * z) - 1,
        397.5 / (b * m * m * z * z) - 1,
        1.93 * l1**3 / (m * z * d1**4) - 1,
        1.93 * l2**3 / (m * z * d2**4) - 1,
        sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3) - 1,
        sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3) - 1,
        m * z / 40 - 1,
        5 * m / b - 1,
        b / (12 * m) - 1,
        (1.5 * d1 + 1.9) / l1 - 1,
        (1.1 * d2 + 1.9) / l2 - 1,
    )


@known(2.700857e-12, a=Integer(12, 60), b=Integer(12, 60), c=Integer(12, 60), d=Integer(12, 60))
def gear_train(a, b, c, d):
    return ((1 / 6.931 - a * b / (c * d)) ** 2,)


WIRES = (
    "0.009 0.0095 0.0104 0.0118 0.0128 0.0132 0.014 0.015 0.0162 0.0173 0.018 0.02 0.023 0.025 0.028 0.032 "
    "0.035 0.041 0.047 0.054 0.063 0.072 0.08 0.092 0.105 0.12 0.135 0.148 0.162 0.177 0.192 0.207 0.225 "
    "0.244 0.263 0.283 0.307 0.331 0.362 0.394 0.4375 0.5"
)


@known(2.658559, n=Integer(1, 70), coil=Real(0.6, 3), d=Choice([float(x) for x in WIRES.split()]))
def compression_spring(n, coil, d):
    index = coil / d
    wahl, rate = (4 * index - 1) / (4 * index - 4) + 0.615 / index, 11.5e6 * d**4 / (8 * n * coil**3)
    return (
        pi**2 * coil * d * d * (n + 2) / 4,
        8 * wahl * 1000 * coil / (pi * d**3) - 189000,
        1000 / rate + 1.05 * (n + 2) * d - 14,
        0.2 - d,
        3 - index,
        300 / rate - 6,
        1.25 - 700 / rate,
    )


@known(
    359.208,
    steel=Choice([6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4]),
    b=Integer(28, 40),
    h=Real(5, 10),
)
def concrete_beam(steel, b, h):
    return 29.4 * steel + 0.6 * b * h, b / h - 4, 180 + 7.375 * steel**2 / h - steel * b


@known(-30665.5387, a=Real(78, 102), b=Real(33, 45), c=Real(27, 45), d=Real(27, 45), e=Real(27, 45))
def himmelblau(a, b, c, d, e):
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    f = 5.3578547 * c * c + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return f, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w


@known(
    7049.248,
    a=Real(100, 10000),
    b=Real(1000, 10000),
    c=Real(1000, 10000),
    **{f"t{i}": Real(10, 1000) for i in range(1, 6)},
)
def heat_exchangers(a, b, c, t1, t2, t3, t4, t5):
    return (
        a + b + c,
        0.0025 * (t1 + t3) - 1,
        0.0025 * (t2 + t4 - t1) - 1,
        0.01 * (t5 - t2) - 1,
        833.33252 * t1 + 100 * a - a * t3 - 83333.333,
        1250 * (t2 - t1) + b * t1 - b * t4,
        1250000 + c * t2 - 2500 * t2 - c * t5,
    )


@known(1625.4428, r=Real(1, 16), r0=Real(1, 16), mu=Real(1e-6, 16e-6), q=Real(1, 16))
def thrust_bearing(r, r0, mu, q):
    rise = 2 * (10 ** ((np.log10(np.log10(8.122e6 * mu + 0.8)) - 10.04) / -3.55) - 560)
    friction = 9336 * q * 0.0307 * 0.5 * rise
    film = (2 * pi * 750 / 60) ** 2 * 2 * pi * mu / friction * (r**4 - r0**4) / 4
    pressure = 6 * mu * q / (pi * film**3) * np.log(r / r0)
    load = pi * pressure / 2 * (r * r - r0 * r0) / np.log(r / r0)
    return (
        (q * pressure / 0.7 + friction) / 12,
        101000 - load,
        pressure - 1000,
        rise - 50,
        0.001 - film,
        r0 - r,
        0.0307 / (386.4 * pressure) * q / (2 * pi * r * film) - 0.001,
        load / (pi * (r * r - r0 * r0)) - 5000,
    )


@known(
    64578.19,
    b1=Integer(1, 5),
    h1=Integer(30, 65),
    b2=Choice([2.4, 2.6, 2.8, 3.1]),
    h2=Choice([45, 50, 55, 60]),
    b3=Choice([2.4, 2.6, 2.8, 3.1]),
    h3=Choice([45, 50, 55, 60]),
    b4=Real(1, 5),
    h4=Real(30, 65),
    b5=Real(1, 5),
    h5=Real(30, 65),
)
def stepped_cantilever(**x):
    steps = [(x[f"b{i}"], x[f"h{i}"]) for i in range(1, 6)]
    sag = (
        50000
        * 1e6
        / (3 * 2e7)
        * sum(12 * k / (b * h**3) for k, (b, h) in zip((61, 37, 19, 7, 1), steps, strict=True))
    )
    stresses = [6 * 50000 * 100 * (5 - i) / (b * h * h) - 14000 for i, (b, h) in enumerate(steps)]
    return 100 * sum(b * h for b, h in steps), sag - 2.7, *stresses, *(h - 20 * b for b, h in steps)
