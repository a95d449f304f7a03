"""Whether a first stage without self-weight pays, at equal time: python benchmarks/self_weight.py"""

import tempfile
from contextlib import chdir

import numpy as np

import designopt

NO_WEIGHT = {"weight_passes": 0, "ring_points": [1, 4, 6]}
VARIANTS = {
    "11 poses without self-weight": NO_WEIGHT,
    "11 poses with self-weight": NO_WEIGHT | {"weight_passes": 2},
    "28 poses with self-weight": {"weight_passes": 2, "ring_points": [1, 3, 6, 8, 10]},
}


def best(parameters, seed):
    """The main study's wide round, with 1.5 s for its starts and a fifth of the rest."""
    starts, the_best, all_poses = designopt.Study.load("pendulum_balancer").content()["stages"][-3:]
    stages = [
        starts | {"parameters": parameters, "budget": {"time": 1.5}},
        the_best | {"keep": 6},
        all_poses | {"keep": 1},
    ]
    study = designopt.Study(problem="pendulum-balancer", stages=stages, seed=seed)
    result = designopt.run(study, workers=0, track=False)
    return result.best.objectives["deviation"] if result.feasible else np.inf


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        best(NO_WEIGHT, 0)
        for name, parameters in VARIANTS.items():
            found = [best(parameters, seed) for seed in range(1, 10)]
            print(f"{name}: median {np.median(found):.3f} mm, from {min(found):.3f} to {max(found):.3f}")
