"""How the engine scales: python benchmarks/scaling.py [workers | slots | million | task ...]"""

import statistics
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, contextmanager
from multiprocessing import get_context
from pathlib import Path

import psutil
from distributed import Client

import designopt
from studies import measure

DASK = str(Path(sys.executable).with_name("dask"))
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PROBLEM = """
import time
from designopt import Minimize, Parameter, Problem, Real

class Bowl(Problem):
    pause = Parameter(0.0, "s")
    variables = {"x": Real(-1, 1, size=10)}
    objectives = {"height": Minimize()}

    def evaluate(self, design):
        if self.pause:
            time.sleep(self.pause)
        return {"height": float(design["x"] @ design["x"])}
"""


@contextmanager
def cluster(processes, threads):
    """A client of a scheduler and workers that have all started."""
    address = Path("scheduler.json").absolute()
    address.unlink(missing_ok=True)
    shared = ["--scheduler-file", str(address), *LOOPBACK]
    commands = [[DASK, "scheduler", "--port", "0", *shared]]
    commands += [[DASK, "worker", "--no-nanny", "--nthreads", str(threads), *shared]] * processes
    with Path("cluster.log").open("w") as log:
        started = [psutil.Popen(command, stderr=log) for command in commands]
    try:
        with Client(scheduler_file=str(address), set_as_default=False) as client:
            client.wait_for_workers(processes)
            yield client, started[0]
    finally:
        for process in started:
            process.kill()
            process.wait()


def main_study_on_stock_workers(count, progress=None):
    """With Dask's default settings, once a short run has loaded the kernels."""
    with cluster(count, 1) as (client, _):
        designopt.run("pendulum_balancer", client=client, track=False, set={"budget": 20_000})
        return designopt.run("pendulum_balancer", client=client, track=False, progress=progress)


def bowl(client, stage, evaluations, pause):
    study = designopt.Study(
        problem="bowl.py:Bowl", parameters={"pause": pause}, budget=evaluations, stages=[stage]
    )
    return designopt.run(study, client=client, track=False)


def compare(measure_on):
    """One worker against two, in turns. `measure_on` gives named times for a count of workers."""
    ratios = defaultdict(list)
    for turn in range(5):
        times = {count: measure_on(count) for count in ((1, 2) if turn % 2 else (2, 1))}
        for name, one in times[1].items():
            two = times[2][name]
            ratios[name].append(one / two)
            print(f"{name}: 1 worker {one:.1f} s, 2 workers {two:.1f} s: {one / two:.2f}×", flush=True)
    for name, values in ratios.items():
        print(f"{name}: median {statistics.median(values):.2f}×, {min(values):.2f} to {max(values):.2f}")


def main_study(workers):
    """Its first stage, a short sweep, is nearly all start-up."""
    result = designopt.run("pendulum_balancer", workers=workers, track=False)
    return {"search": result.seconds - result.stages[0]["seconds"], "with the start": result.seconds}


def workers():
    """The main study on local workers, beside what the second core gives to copies that share nothing."""
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:

        def measure_on(count):
            copies = processes.map(main_study, [0] * count)
            return {"separate copies": 1 / sum(1 / copy["search"] for copy in copies)} | main_study(count)

        compare(measure_on)


def slots():
    """The share of their time that 32 slots spend evaluating, with the libraries loaded."""
    stages = [
        {"strategy": "sweep"},
        *({"strategy": name, "starts": 32, "evaluations_per_start": 20} for name in ("cobyla", "slsqp")),
        *({"strategy": "optuna", "sampler": name} for name in ("random", "qmc")),
        *({"strategy": "optuna", "sampler": name, "population": 32} for name in ("cmaes", "nsga2")),
        {"strategy": "optuna", "sampler": "tpe", "batch": 32},
        {"strategy": "surrogate", "batch": 32},
    ]
    with cluster(4, 8) as (client, _):
        for stage in stages:
            bowl(client, stage, 128, 0.01)
            result = bowl(client, stage, 640, 1)
            print(f"32 slots, {stage}: {result.evaluations / 32 / result.seconds:.1%} efficient", flush=True)
        began = time.monotonic()
        for _ in range(20):
            client.gather(client.map(time.sleep, [1] * 32, pure=False))
        print(f"32 slots, bare Dask in batches of 32: {20 / (time.monotonic() - began):.1%} efficient")


def million():
    for stage in ('{strategy="sweep"}', '{strategy="slsqp", starts=100000}'):
        changes = ["--set", f"stages=[{stage}]", "--set", "budget=1000000"]
        result, wall, memory = measure(["run", "bowl.py:Bowl", "--workers", "0", *changes], ".")
        print(
            f"{stage}: {result['evaluations']:,} evaluations, search {result['seconds']:.1f} s, "
            f"command {wall:.1f} s, {memory:.2f} GB with the tracking process"
        )


def task():
    """Processor time for one task, beside that of a bare Dask task."""

    def cost(work, count, scheduler):
        processes = [psutil.Process(), scheduler]
        before = [sum(x.cpu_times()[:2]) for x in processes]
        work()
        ours, its = ((sum(x.cpu_times()[:2]) - t) / count for x, t in zip(processes, before, strict=True))
        return f"coordinator {1e3 * ours:.1f} ms, scheduler {1e3 * its:.1f} ms"

    with cluster(2, 32) as (client, scheduler):
        bowl(client, {"strategy": "sweep"}, 64, 0.4)
        print("designopt:", cost(lambda: bowl(client, {"strategy": "sweep"}, 2000, 0.4), 2000, scheduler))
        print("Dask:", cost(lambda: [client.submit(abs, x).result() for x in range(1000)], 1000, scheduler))
    clocks = []  # only while it searches, and not while it writes the report
    main_study_on_stock_workers(2, lambda _: clocks.append((time.process_time(), time.monotonic())))
    busy, wall = (last - first for first, last in zip(clocks[0], clocks[-1], strict=True))
    print(f"main study: the coordinator needs {busy / wall / 2:.1%} of a core for each worker")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("bowl.py").write_text(PROBLEM)
        for part in (workers, slots, million, task):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                began = time.monotonic()
                part()
                print(f"({part.__name__}: {time.monotonic() - began:.0f} s)", flush=True)
