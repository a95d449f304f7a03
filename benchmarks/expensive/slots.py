"""150 solves of uneven length on 16 Dask slots: python -m benchmarks.expensive.slots [SECONDS] [WAY ...]

The times are lognormal with a median of SECONDS (6) and a sigma of 0.5, and one in 25 is five times as long.
A solve only sleeps, so the three ways run side by side, each on a cluster of its own.
"""

import logging
import sys
import tempfile
import time
import zlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import designopt
from benchmarks.expensive.problems import REPORTED

SLOTS = 16
NAMES = ["hollow_cantilever", "bulk_carrier", "car_side_impact", "transmission_tower", "ten_bar_truss"]
WAYS = {"batches": {}, "fixed": {"slots": SLOTS}, "arrival": {"slots": SLOTS, "order": "arrival"}}


def search(way, name, median):
    """The busy share, the elapsed seconds and the gap."""
    from distributed import Client, LocalCluster

    logging.disable()
    base, optimum = REPORTED[name]

    class Slow(base):
        is_expensive = True

        def evaluate(self, design):
            rng = np.random.default_rng(zlib.crc32(repr(design).encode()))
            time.sleep(seconds := median * rng.lognormal(0, 0.5) * (5 if rng.random() < 0.04 else 1))
            return base.evaluate(self, design) | {"seconds": seconds}

    study = designopt.Study(problem=Slow, budget=150, seed=1 + NAMES.index(name), **WAYS[way])
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with (
        LocalCluster(n_workers=4, threads_per_worker=SLOTS // 4, **local) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        result = designopt.run(study, out=folder, client=client, track=False)
        busy = result.to_dataframe()["seconds"].sum() / (SLOTS * result.seconds)
    return busy, result.seconds, result.best.objectives["f"] / optimum - 1 if result.feasible else np.inf


def main(median="6", *ways):
    with (
        ProcessPoolExecutor(len(NAMES)) as batches,
        ProcessPoolExecutor(1) as fixed,
        ProcessPoolExecutor(1) as arrival,
    ):
        pools = dict(zip(WAYS, (batches, fixed, arrival), strict=True))
        runs = {
            way: [pool.submit(search, way, name, float(median)) for name in NAMES]
            for way, pool in pools.items()
            if way in (ways or WAYS)
        }
        for way, futures in runs.items():
            busy, seconds, gaps = np.transpose([x.result() for x in futures])
            print(
                f"{way}: busy {100 * busy.mean():.0f} % {(100 * busy).round()}, "
                f"{seconds.mean():.0f} s {seconds.round()}"
            )
            print(f"  gaps in %: {', '.join(f'{100 * x:.2g}' for x in gaps)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
