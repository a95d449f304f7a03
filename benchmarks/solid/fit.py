"""Fits the balancer's solid elements anew: python -m benchmarks.solid.fit [FILE OF SAMPLES]

It solves 600 solid models, in about a quarter of an hour on two cores, and keeps them in the file if one is
named. Those near the model's range are used. Every fifth of them is left out of the fit, and checks it.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks.solid import cone
from benchmarks.solid.samples import solved
from designopt.physics.tetra import Blades, solid, solid_terms

COUNT = 600


def prepared(width, poisson_ratio, thickness, alpha, gamma, compliance, plates):
    """A sample's terms, the two modes of each element's plates, and the solid's rotational compliance."""
    terms, modes = np.zeros((2, len(solid_terms.TERMS))), np.zeros((2, 2, 3, 3))
    sizes = np.array([thickness]), np.array([alpha]), np.full((1, len(alpha) - 1), gamma)
    terms[: len(alpha)], quantities = (
        x[0] for x in solid.describe(Blades(1, width, 1, 1, poisson_ratio, 1, 1), *sizes)
    )
    if solid.misses(quantities, slack=0.15).any():
        return None
    for k, turn in enumerate(cone.frames(alpha, gamma)):
        normal, whole = np.array([np.cos(alpha[k] / 2), np.sin(alpha[k] / 2), 0]), np.array(plates[k])[3:, 3:]
        bend = np.outer(normal, normal) * (normal @ whole @ normal)
        modes[k] = turn @ (whole - bend) @ turn.T, turn @ bend @ turn.T
    return terms, modes, np.array(compliance)[3:, 3:]


def main(file=None):
    if file and Path(file).exists():
        samples = json.loads(Path(file).read_text())
    else:
        with ProcessPoolExecutor() as pool:
            samples = list(pool.map(solved, range(COUNT)))
        if file:
            Path(file).write_text(json.dumps(samples))
    terms, modes, true = (
        np.array(x) for x in zip(*filter(None, (prepared(*x) for x in samples if x)), strict=True)
    )
    # An error counts against the compliance in its own direction, unless that direction is very stiff.
    sizes = np.trace(true, axis1=1, axis2=2)[:, None, None]
    weights = np.linalg.inv(np.linalg.cholesky(true + 0.1 * sizes * np.eye(3)))

    def model(coefficients):
        return np.einsum("skm,skmij->sij", np.exp(-terms @ coefficients.reshape(-1, 2)), modes)

    def errors(coefficients):
        return weights @ (model(coefficients) - true) @ weights.transpose(0, 2, 1)

    is_checked, start = np.arange(len(true)) % 5 == 0, np.zeros(2 * terms.shape[2])
    found = least_squares(lambda x: np.append(errors(x)[~is_checked], 1e-3 * x), start).x
    for name, coefficients in (("plates", start), ("solids", found)):
        misses = 100 * np.abs(np.trace(model(coefficients), axis1=1, axis2=2) / sizes.ravel() - 1)[is_checked]
        print(
            f"{name} miss the mean compliance of {len(misses)} unseen samples by "
            f"{np.median(misses):.2f} %, at most {misses.max():.2f} %"
        )
    rows = "".join(f"    ({twist:.5f}, {bend:.5f}),\n" for twist, bend in found.reshape(-1, 2))
    Path(solid_terms.__file__).write_text(
        f'"""{solid_terms.__doc__}"""\n\n# For twisting and for bending.\nTERMS = (\n{rows})\n'
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
