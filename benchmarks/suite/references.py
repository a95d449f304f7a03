"""What counts as solved. `python -m benchmarks.suite.references` finds the best known CUTEst values anew."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from benchmarks.suite.cases import (
    FURTHER,
    LARGE,
    UNSEEN,
    WITH_EQUALITIES,
    WITHOUT_EQUALITIES,
    Coco,
    Cutest,
    Front,
    Inexact,
)
from benchmarks.suite.methods import search

BEST_KNOWN = Path(__file__).with_name("best_known.json")


def target(case, model):
    """The value to reach: within 0.01 %, or 1 % for inexact outputs; for COCO, within 0.01."""
    if isinstance(model, Coco):
        return model.optimum + 0.01
    is_inexact = isinstance(model, Inexact)
    best = json.loads(BEST_KNOWN.read_text())[case.name.split()[0] if is_inexact else case.name]
    # An optimum of zero has no size, so the distance to a usual value stands in.
    size = max(abs(best), min(1e-3 * abs(model.usual - best), 1))
    return best + (1e-2 if is_inexact else 1e-4) * size


def judge(case, model, method, seed):
    """Whether the method solves the case, and its evaluations to the target or its share of the volume."""
    if isinstance(model, Front):
        share = volume_share(model, np.vstack(search(method, model, -np.inf, seed).feasible))
        return bool(share >= 0.9), share
    goal = target(case, model)
    if isinstance(model, Inexact):  # the design that looks best at the end must be good in truth
        best = search(method, model, -np.inf, seed).best
        return bool(best is not None and best[0] <= goal and (best[1:] <= 5e-3).all()), None
    reached = search(method, model, goal, seed).reached
    return bool(reached), reached


def volume_share(model, found):
    """The hypervolume of all feasible designs, as a share of that of pymoo's sample of the true front."""
    import moocore
    from pymoo.util.ref_dirs import get_reference_directions

    count, name = model.objectives, type(model.problem).__name__
    partitions = {2: 199, 3: 30, 5: 8}[count]
    directions = get_reference_directions("das-dennis", count, n_partitions=partitions)
    takes_directions = name.startswith(("WFG", "C", "DC")) or name in ("MW4", "MW8")
    front = model.problem.pareto_front(*[directions] * takes_directions)
    low, extent = front.min(axis=0), np.ptp(front, axis=0)

    def volume(values):
        values = moocore.filter_dominated((values - low) / extent) if len(values) else values
        values = values[(values < 1.1).all(axis=1)]
        return moocore.hypervolume(values, ref=np.full(count, 1.1)) if len(values) else 0.0

    return float(volume(found) / volume(front))


def main(*names):
    """The best of long searches by SLSQP with gradients, and by `auto` if large or `cma` if unconstrained."""
    warnings.simplefilter("ignore")
    best = json.loads(BEST_KNOWN.read_text()) if BEST_KNOWN.exists() else {}
    for name in names or [*WITHOUT_EQUALITIES, *WITH_EQUALITIES, *FURTHER, *UNSEEN, *LARGE]:
        model = Cutest(*name.split())
        model.gradients, budgets = model.jacobian, {"slsqp": 600 if name in LARGE else 1500}
        if name in LARGE:
            budgets["auto"] = 600
        elif not (model.inequalities or model.equalities):
            budgets["cma"] = 20_000
        for method, model.budget in budgets.items():
            found = search(method, model, -np.inf, 99).best
            best[name] = min(best.get(name, np.inf), np.inf if found is None else found[0])
        print(name, best[name], flush=True)
        BEST_KNOWN.write_text(json.dumps(best, indent=2) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
