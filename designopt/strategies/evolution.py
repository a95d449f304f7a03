"""Differential evolution: global search that needs neither slopes nor continuous variables."""

from contextlib import suppress
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from designopt.common.arrays import Floats
from designopt.problem.space import Space
from designopt.strategies.base import Evaluate, StageContext, Strategy
from designopt.strategies.design_cache import DesignCache
from designopt.strategies.multistart import MAX_STARTS
from designopt.strategies.sobol import sobol
from designopt.strategies.stage import Count

# Runs take turns at exploring and at converging quickly.
VARIANTS = (("randtobest1bin", 0.9), ("rand1bin", 0.9), ("rand1bin", 0.3))
# Points beyond a bound are moved onto it, which is where many optima lie.
_OVERHANG = 0.05
_MAX_STALLED = 40


class Evolution(Strategy):
    """SciPy's differential evolution, run several times over. A feasible design beats any other.

    It suits quick models with many optima, steps or discrete variables, and needs thousands of evaluations.

    Example:
        >>> import designopt
        >>> _ = designopt.new("beam")
        >>> study = {"stages": [{"strategy": "evolution", "starts": 1}]}
        >>> round(designopt.run("beam.toml", set=study, track=False).best.objectives["mass"], 1)
        0.7
    """

    handles_discrete = True

    starts: Annotated[Count, Field(le=MAX_STARTS)] | None = None
    """Independent runs. The default is four or, with a budget, as many as it allows."""
    population: Annotated[Count, Field(ge=5, le=10_000)] | None = None
    """The designs in a generation. For n variables the default is 20 + 5 n, or fewer on a small budget."""
    evaluations_per_start: Count | None = None
    """The most that one run may spend. For n variables the default is 3000 n."""

    def run(self, stage: StageContext) -> None:
        dimension = stage.space.dimension
        limit = self.evaluations_per_start or 3000 * dimension
        limit = min(limit, stage.budget or limit)
        size = self.population or population_size(dimension, limit)
        count = self.starts or (min(8 * stage.budget // limit, 1000) if stage.budget else 4)
        draw = sobol(dimension, stage.rng, stage.rules)
        searches = []
        for run in range(count):
            population = draw(size)
            # One kept design each, so that every basin gets a run of its own.
            kept = stage.starts[run::count][:size]
            population[: len(kept)] = kept
            seed = int(stage.rng.integers(2**63))
            searches.append(partial(evolve, stage.space, population, *VARIANTS[run % len(VARIANTS)], seed))
        stage.search(searches, limit)


def population_size(dimension: int, evaluations: int) -> int:
    """The population for one run, which shrinks if the run has few evaluations."""
    return int(max(6, min(20 + 5 * dimension, 0.5 * evaluations**0.5)))


class _Stagnant(Exception):
    """Generations pass without progress."""


def evolve(
    space: Space, population: Floats, variant: str, crossover: float, seed: int, evaluate: Evaluate
) -> None:
    """One run from this population, until it stagnates."""
    from scipy.optimize import differential_evolution

    merits = DesignCache(lambda points: evaluate(points).merit(), space)
    least, stalled = np.inf, 0

    def generation(columns: Floats) -> Floats:
        nonlocal least, stalled
        values = merits(columns.T.clip(0, 1))
        is_progress = values.min() < least - 1e-7 * min(abs(values.min()), 1)
        least, stalled = min(least, values.min()), 0 if is_progress else stalled + 1
        if stalled > _MAX_STALLED + 2 * space.dimension:
            raise _Stagnant
        return values

    overhang = np.where(space.discrete, 0, _OVERHANG)
    with suppress(_Stagnant):
        differential_evolution(
            generation,
            np.column_stack([-overhang, 1 + overhang]),
            strategy=variant,
            recombination=crossover,
            init=population,
            maxiter=10**9,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=seed,
        )
