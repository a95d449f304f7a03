"""The surrogate against Optuna's TPE at equal budgets: `python -m benchmarks.surrogates [SEEDS]`."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import optuna

import designopt
from designopt.study.plan import make_plan
from designopt.study.resolved import ResolvedProblem
from tests.engineering import PROBLEMS
from tests.surrogates.problems import Branin, Gramacy, Hartmann6

CASES = [
    (Branin, Branin.least, 40),
    (Hartmann6, Hartmann6.least, 100),
    (Gramacy, Gramacy.least, 40),
    (*PROBLEMS["three_bar_truss"], 40),
]


def surrogate(problem: type, budget: int, seed: int) -> float:
    study = designopt.Study(problem=problem, stages=[{"strategy": "surrogate"}], budget=budget, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        result = designopt.run(study, out=Path(folder) / "run", workers=0, track=False)
    return result.best.objectives["f"] if result.feasible else np.inf


def tpe(problem: type, budget: int, seed: int) -> float:
    """Optuna with its defaults, one trial at a time, and told the constraints."""
    resolved: ResolvedProblem = make_plan(designopt.Study(problem=problem)).resolved
    space, found = resolved.space, [np.inf]

    def objective(trial: optuna.Trial) -> float:
        point = np.array([[trial.suggest_float(axis, 0, 1) for axis in space.axes]])
        outputs = resolved.problem.evaluate(space.designs(point)[0])
        excess = {name: outputs[name] - x.high for name, x in resolved.criteria.constraints.items()}
        for name, value in excess.items():
            trial.set_constraint(name, value)
        if max(excess.values(), default=0) <= 0:
            found.append(outputs["f"])
        return outputs["f"]

    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(objective, budget)
    return min(found)


def main(seeds: int) -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    print("| Problem | Evaluations | Method | Median best | Median regret | Worst regret | CPU s a run |")
    print("|---|---|---|---|---|---|---|")
    for problem, least, budget in CASES:
        for method in (surrogate, tpe):
            start = time.process_time()
            found = np.array([method(problem, budget, seed) for seed in range(1, seeds + 1)])
            seconds, median = (time.process_time() - start) / seeds, np.median(found)
            figures = f"{median:.6f} | {median - least:.1e} | {found.max() - least:.1e} | {seconds:.1f}"
            print(f"| {problem.__name__} | {budget} | {method.__name__} | {figures} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
