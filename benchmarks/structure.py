"""A cantilever of 1000 sections with gradients, by `auto` in 200 evaluations: python -m benchmarks.structure

Each case runs in a process of its own, so that the peak memory is its own.
"""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import designopt
from designopt import AtMost, Minimize, Problem, Real

ARMS = 1 - (np.arange(1000) + 0.5) / 1000


class Stiff(Problem):
    variables = {"depth": Real(0.02, 3, size=1000)}
    objectives = {"volume": Minimize()}
    constraints = {"deflection": AtMost(1)}
    least = 3 ** (1 / 3) * np.sqrt(ARMS).mean() ** (4 / 3)

    def evaluate(self, design):
        return {"volume": design["depth"].mean(), "deflection": (3 * ARMS**2 / design["depth"] ** 3).mean()}

    def evaluate_gradients(self, design):
        slopes = -9e-3 * ARMS**2 / design["depth"] ** 4
        return {"volume": {"depth": np.full(1000, 1e-3)}, "deflection": {"depth": slopes}}


class Strong(Stiff):
    constraints = {"stress": AtMost(1)}
    least = np.sqrt(ARMS).mean()

    def evaluate(self, design):
        return {"volume": design["depth"].mean(), "stress": ARMS / design["depth"] ** 2}

    def evaluate_gradients(self, design):
        slopes = np.diag(-2 * ARMS / design["depth"] ** 3)
        return {"volume": {"depth": np.full(1000, 1e-3)}, "stress": {"depth": slopes}}


def measure(problem, seed):
    with tempfile.TemporaryDirectory() as folder:
        study = designopt.Study(problem=problem, budget=200, seed=seed)
        result = designopt.run(study, out=f"{folder}/run", workers=0, track=False)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        rows = result.to_dataframe()
    is_reached = rows.feasible & (rows.volume <= 1.001 * problem.least)
    reached = is_reached.argmax() + 1 if is_reached.any() else "never"
    return (
        f"{problem.__name__}, seed {seed}: within 0.1 % at {reached}; {peak:.2f} GB, {result.seconds:.0f} s"
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(measure, [Stiff] * 5 + [Strong] * 5, [1, 2, 3, 4, 5] * 2):
            print(line, flush=True)
