"""What the engine adds: python benchmarks/overhead.py"""

import tempfile
import time
from contextlib import chdir
from functools import partial

import numpy as np
from peers import Objective, search, slsqp
from threadpoolctl import threadpool_limits

import designopt
from studies import COMMAND, seconds


def against_the_bare_loop():
    """Three models of the main study, in one process, with the journal and MLflow on; in turns."""
    main = designopt.Study.load("pendulum_balancer")
    for stage in (main.stages[1], *main.stages[-2:]):
        limit = 2000
        stages = [{"strategy": "slsqp", "starts": 1000, "evaluations_per_start": limit}]
        study = designopt.Study(problem=main.problem, parameters=stage.parameters, stages=stages)
        objective, pairs = Objective(study), []
        for seed in range(1, 4):
            result = designopt.run(study, workers=0, seed=seed, set={"budget.time": 6})
            began = time.monotonic()
            with threadpool_limits(1):
                search(objective, partial(slsqp, evaluations_per_start=limit), seed, 4)
            pairs.append(
                [result.seconds / result.evaluations, (time.monotonic() - began) / objective.evaluations]
            )
        ours, bare = 1e6 * np.median(pairs, axis=0)
        poses = len(objective.problem.joint.goals)
        print(f"{poses} poses: {ours:.1f} us an evaluation, the bare loop {bare:.1f} us: {ours / bare:.2f}×")


def trivial_command():
    designopt.new("beam")
    command = [COMMAND, "run", "beam.toml", "--set", 'stages=[{strategy="slsqp", starts=2}]']
    tracked, untracked = ([seconds(*command, *extra) for _ in range(5)] for extra in ([], ["--no-track"]))
    print(f"A trivial study: {np.median(tracked):.1f} s, or {np.median(untracked):.1f} s without MLflow")
    print(f"The study of `designopt new`: {np.median([seconds(*command[:3]) for _ in range(3)]):.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        against_the_bare_loop()
        trivial_command()
