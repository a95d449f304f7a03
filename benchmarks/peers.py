"""What a user would pick instead of designopt. Each peer searches until its objective raises `Over`.

All get the same compiled objective and scaled constraints, in batches wherever they can use them. `core`
tells two copies of a peer apart, so that a library with two usual recipes gets to try both.
"""

import time
import warnings

import numpy as np
from scipy import optimize

from designopt.study.resolved import resolve_problem

FAILED = 1e6


class Over(Exception):
    """The time is up, or the goal is met."""


class Objective:
    """The study's model on the unit cube, with none of designopt's engine in the way."""

    def __init__(self, study):
        resolved = resolve_problem(study)
        self.problem, self.space, criteria = resolved.problem, resolved.space, resolved.criteria
        self.dimension, self.limits = self.space.dimension, len(criteria.sides)
        self._names = [*criteria.objectives, *(side.name for side in criteria.sides)]
        self._offsets = np.array([0, *(side.limit for side in criteria.sides)])
        self._factors = np.array(
            [*criteria.signs, *(side.sign / (side.scale or 1) for side in criteria.sides)]
        )
        self._tolerance, self.sign = criteria.tolerance, criteria.signs[0]
        self.problem.prepare()
        self.start(np.inf, -np.inf)

    def start(self, seconds, goal):
        #: (seconds, least feasible value so far)
        self.curve, self.evaluations, self._best = [], 0, np.inf
        self._began, self._seconds, self._goal, self._last = time.monotonic(), seconds, goal, (b"", None)

    def rows(self, points):
        """For each point: the objective, to be minimized, then each limit's excess."""
        outputs = self.problem.evaluate_batch(self.space.batch(points))
        rows = (np.array([outputs[name] for name in self._names]).T - self._offsets) * self._factors
        if "invalid" in outputs or not np.isfinite(rows.sum()):
            rows[np.array(outputs.get("invalid", "")).astype(bool) | ~np.isfinite(rows).all(axis=1)] = FAILED
        self.evaluations += len(points)
        seconds = time.monotonic() - self._began
        if rows[:, 0].min() < self._best:
            least = rows[(rows[:, 1:] <= self._tolerance).all(axis=1), 0].min(initial=np.inf)
            if least < self._best:
                self._best = least
                self.curve.append((seconds, least))
        if seconds > self._seconds or self._best <= self._goal:
            raise Over
        return rows

    def row(self, point):
        if point.tobytes() != self._last[0]:
            self._last = point.tobytes(), self.rows(np.minimum(np.maximum(point, 0), 1)[None])[0]
        return self._last[1]


def cobyla(objective, seed, core):
    rng = np.random.default_rng(seed)
    while True:
        optimize.minimize(
            lambda x: objective.row(x)[0],
            rng.random(objective.dimension),
            method="COBYLA",
            bounds=optimize.Bounds(0, 1),
            constraints={"type": "ineq", "fun": lambda x: -objective.row(x)[1:]},
            options={"rhobeg": 0.2, "tol": 1e-7, "maxiter": 100 * (objective.dimension + 2)},
        )


def differential_evolution(objective, seed, core):
    rng, known = np.random.default_rng(seed), {}

    def excess(columns):
        points = columns.reshape(objective.dimension, -1).T
        rows = objective.rows(points)
        known.update(zip(map(bytes, points), rows[:, 0], strict=True))
        return rows[:, 1:].T if columns.ndim > 1 else rows[0, 1:]

    def value(columns):
        """SciPy asks for the constraints first, so this is known already."""
        return np.array([known[bytes(point)] for point in columns.T])

    while True:
        optimize.differential_evolution(
            value,
            [(0, 1)] * objective.dimension,
            constraints=optimize.NonlinearConstraint(excess, -np.inf, 0),
            vectorized=True,
            updating="deferred",
            polish=False,
            tol=1e-8,
            maxiter=10**6,
            callback=lambda intermediate_result: known.clear(),
            rng=rng,
        )


def tpe(objective, seed, core):
    import optuna

    def trial_value(trial):
        row = objective.row(np.array([trial.suggest_float(str(i), 0, 1) for i in range(objective.dimension)]))
        for index, excess in enumerate(row[1:]):
            trial.set_constraint(str(index), excess)
        return row[0]

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(trial_value)


def cma_with_restarts(objective, seed, core):
    """The population doubles at each restart. One core ranks feasible designs first; the other uses cma's
    augmented Lagrangian.
    """
    import cma

    rng, size, rows = np.random.default_rng(seed), 4 + int(3 * np.log(objective.dimension)), {}
    while True:
        options = {"bounds": [0, 1], "popsize": size, "seed": int(rng.integers(1, 2**31)), "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(rng.random(objective.dimension), 0.25, options)
        fitness = cma.ConstrainedFitnessAL(
            lambda x: rows[bytes(x)][0], lambda x: rows[bytes(x)][1:], logging=0
        )
        while not strategy.stop():
            points = strategy.ask()
            table = objective.rows(np.array(points))
            if core:
                rows.clear()
                rows.update(zip(map(bytes, points), table, strict=True))
                strategy.tell(points, [fitness(point) for point in points])
                fitness.update(strategy)
            else:
                violation = np.maximum(table[:, 1:], 0).sum(axis=1)
                strategy.tell(points, np.where(violation > 0, FAILED * (1 + violation), table[:, 0]).tolist())
        size *= 2


def pymoo(objective, seed, core):
    """Its genetic algorithm on one core, and its differential evolution on the other."""
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, points, out):
            out["F"], out["G"] = np.hsplit(objective.rows(points), [1])

    problem = Wrapped(n_var=objective.dimension, n_ieq_constr=objective.limits, xl=0, xu=1)
    for restart in range(10**6):
        minimize(problem, (DE if core else GA)(), ("n_gen", 2000), seed=seed + 1000 * restart)


def slsqp(objective, seed, core, evaluations_per_start=None):
    """A bare loop of SciPy's SLSQP, on gradients from one batch each."""
    rng, steps, last = np.random.default_rng(seed), np.eye(objective.dimension), {}
    limit = evaluations_per_start or 200 * (objective.dimension + 2)

    def slopes(x):
        if x.tobytes() not in last:
            last.clear()
            step = np.where(x > 0.5, -1e-7, 1e-7)[:, None]
            last[x.tobytes()] = ((objective.rows(x + step * steps) - objective.row(x)) / step).T.copy()
        return last[x.tobytes()]

    while True:
        optimize.minimize(
            lambda x: objective.row(x)[0],
            rng.random(objective.dimension),
            jac=lambda x: slopes(x)[0],
            method="SLSQP",
            bounds=optimize.Bounds(0, 1),
            constraints={
                "type": "ineq",
                "fun": lambda x: -objective.row(x)[1:],
                "jac": lambda x: -slopes(x)[1:],
            },
            options={"ftol": 1e-10, "maxiter": limit // (objective.dimension + 1)},
        )


PEERS = {
    "SciPy COBYLA, multi-start": cobyla,
    "SciPy differential evolution": differential_evolution,
    "Optuna TPE": tpe,
    "cma with restarts": cma_with_restarts,
    "pymoo GA and DE": pymoo,
    "Bare SLSQP loop": slsqp,
}


def search(objective, peer, seed, seconds, goal=-np.inf, core=0):
    objective.start(seconds, goal)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            peer(objective, 2 * seed + core, core)
        except Over:
            return [(at, value) for at, value in objective.curve if at <= seconds]
