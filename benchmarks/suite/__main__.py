"""`auto` beside four peers on outside problems, at equal evaluations: python -m benchmarks.suite

Changes to the search are tried on the half "develop". Only the half "report" goes into the manual.
"""

import argparse
import json
import logging
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.suite.cases import Front, cases, model_of
from benchmarks.suite.methods import METHODS
from benchmarks.suite.references import judge


def outcome(case, method, seed):
    warnings.simplefilter("ignore")
    logging.disable()
    model = model_of(case)
    if isinstance(model, Front) and method not in ("auto", "pymoo"):
        return False, None
    with threadpool_limits(1):
        return judge(case, model, method, seed)


def table(chosen, methods, seeds, outcomes):
    solved, ratios = defaultdict(lambda: np.zeros(1 + len(methods), int)), []
    for case, seed in product(chosen, seeds):
        found = {method: outcomes[key(case, method, seed)] for method in methods}
        solved[case.family] += [1, *(is_solved for is_solved, _ in found.values())]
        if case.family.startswith("smooth") and "auto" in found and found.get("slsqp", [False])[0]:
            ratios.append((found["auto"][1] or np.inf) / found["slsqp"][1])
    rows = [["Family", "Runs", *methods], ["---"] * (2 + len(methods))]
    rows += [[name, *counts] for name, counts in [*solved.items(), ("all", sum(solved.values()))]]
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    if ratios:
        lines.append(f"\nSmooth problems: auto needs {np.median(ratios):.2f} times the evaluations of SLSQP.")
    return "\n".join(lines)


def key(case, method, seed):
    return f"{case.family}/{case.name}/{method}/{seed}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=["develop", "report"], default="report")
    parser.add_argument("--families", nargs="*")
    parser.add_argument("--methods", nargs="*", default=list(METHODS))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--store", type=Path, help="a file of outcomes, from which the peers' are reused")
    options = parser.parse_args()
    chosen = [x for x in cases(options.half) if not options.families or x.family in options.families]
    seeds, store = range(1, options.seeds + 1), options.store
    outcomes = dict(map(json.loads, store.read_text().splitlines())) if store and store.exists() else {}
    runs = [x for x in product(chosen, options.methods, seeds) if x[1] == "auto" or key(*x) not in outcomes]
    with ProcessPoolExecutor(options.processes) as pool:
        for run, future in [(run, pool.submit(outcome, *run)) for run in runs]:
            outcomes[key(*run)] = future.result()
            if store:
                with store.open("a") as file:
                    print(json.dumps([key(*run), future.result()]), file=file)
    print(table(chosen, options.methods, seeds, outcomes))


if __name__ == "__main__":
    main()
