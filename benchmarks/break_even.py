"""How slow an evaluation must be for the surrogate to pay: `python -m benchmarks.break_even`."""

import tempfile
from contextlib import chdir

import numpy as np

import designopt
from benchmarks.surrogates import CASES


def effort(problem, least, strategy, budget, seed):
    """The evaluations, and the search's own seconds, until the best is within 0.01 % of the optimum."""
    study = designopt.Study(problem=problem, stages=[{"strategy": strategy}], budget=budget, seed=seed)
    result = designopt.run(study, workers=0, track=False)
    rows = result.to_dataframe()
    near = np.flatnonzero(rows["feasible"] & (rows["f"] <= least + 1e-4 * abs(least)))
    count = near[0] + 1 if len(near) else np.inf
    return count, count * result.seconds / result.evaluations


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for problem, least, budget in CASES:
            (few, long), (many, short) = (
                np.median([effort(problem, least, *method, seed) for seed in range(1, 8)], axis=0)
                for method in (("surrogate", budget), ("slsqp", 5000))
            )
            verdict = (
                f"pays above {1e3 * (long - short) / (many - few):.0f} ms" if few < many else "never pays"
            )
            print(f"{problem.__name__}: surrogate {few:.0f} evaluations, slsqp {many:.0f}; {verdict}")
