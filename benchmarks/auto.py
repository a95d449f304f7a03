"""`auto` with its default budget on classic design problems: python benchmarks/auto.py [SEEDS] [NAME ...]"""

import sys
import tempfile
from pathlib import Path
from statistics import median

import designopt

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.engineering import PROBLEMS


def main(seeds="5", *names):
    counts = []
    for name in names or PROBLEMS:
        problem, optimum = PROBLEMS[name]
        with tempfile.TemporaryDirectory() as folder:
            runs = [
                designopt.run(problem, seed=seed, out=f"{folder}/{seed}", workers=0, track=False)
                for seed in range(1, int(seeds) + 1)
            ]
        gaps = [
            (x.best.objectives["f"] - optimum) / abs(optimum) if x.feasible else float("inf") for x in runs
        ]
        counts += [x.evaluations for x in runs]
        print(
            f"{name:20} within 0.01 %: {sum(gap < 1e-4 for gap in gaps)} of {seeds}; gap {min(gaps):8.1e} "
            f"to {max(gaps):8.1e}; {median(x.evaluations for x in runs):,} evaluations (median), at most "
            f"{max(x.seconds for x in runs):.1f} s",
            flush=True,
        )
    print(f"The median of all runs is {median(counts):,.0f} evaluations.")


if __name__ == "__main__":
    main(*sys.argv[1:])
