"""designopt beside its peers, on two cores each: python benchmarks/race.py [STUDY ...] [--seeds N]

The clock starts once libraries and kernels are loaded. A peer runs as two independent copies, of which the
better counts. designopt runs its bundled study as it would for a user: it starts its workers on the clock,
and is seen five times a second. On the balancer it also runs with no stages, so that `auto` builds them.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from peers import PEERS, Objective, search
from threadpoolctl import threadpool_limits

import designopt

#: The target, and the seconds that a peer gets. Beyond the first, targets lie 0.01 % short of the best known.
RACES = {
    "pendulum_balancer": (0.90, 30),
    "spiral_pulley": (0.9991, 8),
    "flywheel_energy": (11.19572, 3),
    "kers": (36445.2, 3),
    "unbalance_tolerances": (4.08009e-6, 3),
}
MAIN = "pendulum_balancer"
NO_STAGES = "designopt with no stages"
#: The other peers end so far behind that three seeds tell it.
CLOSE = ("cma with restarts", "Bare SLSQP loop")


@cache
def objective_of(name):
    import cma  # noqa: F401
    import optuna  # noqa: F401
    import pymoo.algorithms.soo.nonconvex.de  # noqa: F401

    objective = Objective(designopt.Study.load(name))
    threadpool_limits(1)
    return objective


def one_copy(name, peer, seed, seconds, goal, core):
    return search(objective_of(name), PEERS[peer], seed, seconds, goal, core)


def peer_curve(copies, name, peer, seed, sign):
    target, seconds = RACES[name]
    goal = -np.inf if name == MAIN else sign * target
    running = [
        copy.submit(one_copy, name, peer, seed, seconds, goal, core) for core, copy in enumerate(copies)
    ]
    return [point for copy in running for point in copy.result()]


def our_curve(name, seed, sign):
    curve, began = [], time.monotonic()

    def watch(progress):
        if progress.best is not None and not progress.is_cheap:
            curve.append((time.monotonic() - began, sign * progress.best))

    designopt.run(name, seed=seed, progress=watch, track=False)
    return curve


def best_by(curve, seconds):
    return min((value for at, value in curve if at <= seconds), default=np.inf)


def time_to(curve, goal):
    return min((at for at, value in curve if value <= goal), default=np.inf)


def summary(name, curves, sign):
    """A table of medians over the seeds."""
    target, seconds = RACES[name]
    moments = [seconds / 10, seconds / 3, seconds]
    lines = [
        f"\n`{name}`, target {target:g}:\n",
        f"| | Seeds that reach it | Time to it | {' | '.join(f'Best after {x:.2g} s' for x in moments)} |",
        "|---" * 6 + "|",
    ]
    for method, runs in curves.items():
        times = np.array([time_to(curve, sign * target) for curve in runs])
        reached = f"{np.median(times):.2f} s" if np.isfinite(np.median(times)) else f"over {seconds} s"
        values = [np.median([best_by(curve, moment) for curve in runs]) for moment in moments]
        cells = [f"{sign * value:.6g}" if np.isfinite(value) else "none" for value in values]
        lines.append(
            f"| {method} | {np.isfinite(times).sum()} of {len(runs)} | {reached} | {' | '.join(cells)} |"
        )
    return "\n".join(lines)


def draw(curves, file):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes, times = figure.subplots(), np.geomspace(0.1, RACES[MAIN][1], 200)
    for method, runs in curves.items():
        values = np.median([[best_by(curve, at) for at in times] for curve in runs], axis=0)
        axes.plot(
            times,
            values,
            label=method,
            **({"color": "black", "linewidth": 3} if method == NO_STAGES else {}),
        )
    axes.axhline(RACES[MAIN][0], color="0.6", linestyle=":")
    axes.set(
        xscale="log",
        xlabel="seconds on two cores",
        ylabel="deviation (mm), median of the seeds",
        ylim=(0.7, 2.5),
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(loc="upper right")
    figure.savefig(file, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(RACES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="*", default=["designopt", *PEERS])
    parser.add_argument("--figure", type=Path, help="for the main study's curves")
    options = parser.parse_args()
    seeds, figure = range(1, options.seeds + 1), options.figure and options.figure.absolute()
    copies = [ProcessPoolExecutor(1, get_context("spawn")) for _ in range(2)]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in options.studies:
            sign = objective_of(name).sign
            curves = {}
            if "designopt" in options.only:
                designopt.run(name, track=False, set={"budget": 5000})
                curves["designopt"] = [our_curve(name, seed, sign) for seed in seeds]
                if name == MAIN:
                    curves[NO_STAGES] = [our_curve("pendulum-balancer", seed, sign) for seed in seeds]
            for peer in [x for x in PEERS if x in options.only]:
                own = seeds if peer in CLOSE else seeds[:3]
                curves[peer] = [peer_curve(copies, name, peer, seed, sign) for seed in own]
            print(summary(name, curves, sign), flush=True)
            if name == MAIN and figure:
                draw(curves, figure)
    for copy in copies:
        copy.shutdown()


if __name__ == "__main__":
    main()
