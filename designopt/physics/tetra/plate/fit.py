"""The plate coefficients as smooth functions of alpha and thickness, fitted on demand and kept on disk.

They depend on proportions and Poisson's ratio alone, so one fit serves any size, modulus and density.
"""

import hashlib
import logging
import math
import os
import threading
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from designopt.physics.compiling import source_digest
from designopt.physics.lanes import Array
from designopt.physics.tetra.plate import layout
from designopt.physics.tetra.plate.layout import ALPHA_TERMS, THICKNESS_TERMS, THINNEST, TILE_RATIO, TILES

log = logging.getLogger("designopt.physics")

#: The largest error that a tile may have between its nodes: of the motion, and of the stress.
TOLERANCES = (0.005, 0.02)
_CHECKED_ROTATION = math.radians(12)
_CHECKED_PLACES = ((-0.98, -0.85), (-0.55, 0.35), (0.28, -0.35), (0.98, 0.85))


class PlateFit:
    """For blades whose `width` is in inner radii. `table` is NaN where no checked fit exists."""

    def __init__(self, width: float, poisson_ratio: float) -> None:
        self._width, self._poisson_ratio = width, poisson_ratio
        self.table = np.full((TILES, THICKNESS_TERMS, ALPHA_TERMS, layout.COEFFICIENTS), np.nan)
        #: For each tile that was built, its errors against the shell model.
        self.errors: dict[int, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def tile_of(self, thickness: float) -> int:
        """For a thickness in inner radii. Outside 0 to TILES - 1 there is none."""
        ratio = thickness / self._width / THINNEST
        return math.floor(math.log(ratio, TILE_RATIO)) if 0 < ratio < math.inf else -1

    def cover(self, thickness: Array) -> None:
        """Have the tiles for these thicknesses, in inner radii."""
        # The kernel may round to the other side of a border.
        least, most = self.tile_of(thickness.min() * (1 - 1e-12)), self.tile_of(thickness.max() * (1 + 1e-12))
        tiles = range(least, most + 1) if min(least, most) >= 0 else range(TILES)
        if any(tile not in self.errors for tile in tiles):
            wanted = {self.tile_of(x * y) for x in np.unique(thickness) for y in (1 - 1e-12, 1 + 1e-12)}
            with self._lock:
                for tile in sorted(wanted.intersection(range(TILES)) - self.errors.keys()):
                    terms, errors = self._cached(tile)
                    if (errors <= TOLERANCES).all():
                        self.table[tile] = terms
                    self.errors[tile] = float(errors[0]), float(errors[1])

    def objection(self, thickness: float, alpha: float) -> str:
        """Why an element is beyond the fit, or ""."""
        tile = self.tile_of(thickness)
        if not layout.LEAST_ALPHA <= alpha <= layout.MOST_ALPHA:
            least, most = math.degrees(layout.LEAST_ALPHA), math.degrees(layout.MOST_ALPHA)
            return f"the plate model covers alpha from {math.ceil(least)} to {math.floor(most)} deg only"
        if tile not in range(TILES):
            most = THINNEST * TILE_RATIO**TILES
            return (
                f"the plate model covers a thickness of {THINNEST:.2%} to {most:.1%} of the blade width only"
            )
        if np.isnan(self.table[tile, 0, 0, 0]):
            return "the plate model's fit fails its check at this thickness, for blades of these proportions"
        return ""

    def _cached(self, tile: int) -> tuple[Array, Array]:
        from filelock import FileLock
        from platformdirs import user_cache_path

        key = hashlib.sha256(repr((source_digest(), self._width, self._poisson_ratio, tile)).encode())
        folder = Path(os.environ.get("DESIGNOPT_CACHE") or user_cache_path("designopt"))
        file = folder / f"plates-{key.hexdigest()[:16]}.npz"
        with ExitStack() as resources:
            with suppress(OSError):  # without a cache, each process builds its own
                folder.mkdir(parents=True, exist_ok=True)
                resources.enter_context(FileLock(file.with_suffix(".lock")))
            with suppress(Exception), np.load(file) as stored:  # whatever is wrong with it, it is built anew
                return stored["terms"], stored["errors"]
            log.info("Fitting the plate model to these blades. This takes some seconds, once.")
            terms, errors = self._build(tile)
            with suppress(OSError):
                np.savez(file, terms=terms, errors=errors)
            return terms, errors

    def _build(self, tile: int) -> tuple[Array, Array]:
        from threadpoolctl import threadpool_limits

        # The ends are nodes, so that neighbouring tiles meet.
        xs, ys = chebpts2(ALPHA_TERMS), chebpts2(THICKNESS_TERMS)
        with threadpool_limits(1):  # the same bits wherever it is built
            values = np.array([[self._solve(tile, x, y) for x in xs] for y in ys])
            by_y, by_x = (np.linalg.inv(chebvander(nodes, len(nodes) - 1)) for nodes in (ys, xs))
            terms = np.einsum("aj,bi,jin->abn", by_y, by_x, values, optimize=True)
            errors = [_errors(_fitted(terms, x, y), self._solve(tile, x, y)) for x, y in _CHECKED_PLACES]
        return terms, np.max(errors, axis=0)

    def _solve(self, tile: int, x: float, y: float) -> Array:
        from designopt.physics.tetra.plate.element import PlateElement

        alpha = np.interp(x, [-1, 1], np.sqrt([layout.LEAST_ALPHA, layout.MOST_ALPHA])) ** 2
        thickness = self._width * THINNEST * TILE_RATIO ** (tile + (y + 1) / 2)
        return PlateElement(self._width, self._poisson_ratio, thickness, float(alpha)).coefficients()


@lru_cache(maxsize=8)
def plate_fit(width: float, poisson_ratio: float) -> PlateFit:
    return PlateFit(width, poisson_ratio)


def _fitted(terms: Array, x: float, y: float) -> Array:
    return chebvander(x, ALPHA_TERMS - 1)[0] @ np.tensordot(chebvander(y, THICKNESS_TERMS - 1)[0], terms, 1)


def _errors(fitted: Array, exact: Array) -> tuple[float, float]:
    """Relative to the largest value, under moments in many directions, as large as in a joint in use."""
    loads = np.random.default_rng(0).normal(size=(64, 6)) * [0.3, 0.3, 0.3, 1, 1, 1]
    loads *= _CHECKED_ROTATION / np.linalg.norm(loads @ exact[:36].reshape(6, 6)[:, 3:], axis=1).max()
    products = (loads[:, terms].prod(axis=2) for terms in (layout.PAIRS, layout.TRIPLES))
    terms = np.hstack([loads, np.zeros((len(loads), 3)), *products])
    motions = [terms @ x[: layout.STRESS].reshape(-1, 6) for x in (fitted - exact, exact)]
    stresses = [loads @ x[layout.STRESS :].reshape(-1, 6).T for x in (fitted - exact, exact)]
    motion, stress = (
        float(np.abs(error).max() / np.abs(whole).max()) for error, whole in (motions, stresses)
    )
    return motion, stress
