"""Whole commands, timed from outside: python benchmarks/studies.py [STUDY ...] [--seeds N]"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

COMMAND = str(Path(sys.executable).with_name("designopt"))
MAIN = ["pendulum_print", "pendulum_balancer", "pendulum-balancer"]
OTHERS = """pendulum_build pendulum_thicknesses pendulum_count pendulum_90x90 pendulum_thesis_ten
pendulum_thesis_ten_nsw pendulum_thesis_eight pendulum_thesis_twelve pendulum_thesis_ten_90x90 pulley_build
flywheel_build kers_build unbalance_tolerances""".split()  # noqa: SIM905
ALSO = ("moment_reduction", "peak_holding_moment", "rim_moment")


def measure(arguments, folder):
    """The command's JSON, its wall seconds, and the peak of its processes' summed memory in GB."""
    began, peak = time.monotonic(), 0
    with tempfile.TemporaryFile() as output:
        run = psutil.Popen(
            [COMMAND, *arguments, "--json"], cwd=folder, stdout=output, stderr=subprocess.DEVNULL
        )
        while run.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(x.memory_info().rss for x in [run, *run.children(recursive=True)]))
            time.sleep(0.1)
        output.seek(0)
        return json.load(output), time.monotonic() - began, peak / 1e9


def seconds(*command):
    began = time.monotonic()
    subprocess.run(command, check=True, capture_output=True)
    return time.monotonic() - began


def start_up(folder):
    ours, bare = (
        min(seconds(*x) for _ in range(5)) for x in ([COMMAND, "--help"], [sys.executable, "-c", ""])
    )
    print(f"--help: {ours:.2f} s; Python alone {bare:.2f} s")
    began = time.monotonic()
    with subprocess.Popen(
        [COMMAND, "ui", "--no-browser"], cwd=folder, stderr=subprocess.PIPE, text=True
    ) as ui:
        next(line for line in ui.stderr if "is at" in line)
        print(f"ui: answers after {time.monotonic() - began:.1f} s")
        ui.terminate()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="by default the MAIN ones, and the OTHERS on one seed")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for study in options.studies or [*MAIN, *OTHERS]:
            for seed in range(1, (options.seeds if study in (options.studies or MAIN) else 1) + 1):
                result, wall, memory = measure(["run", study, "--seed", str(seed)], folder)
                values = ", ".join(f"{name} {x:.7g}" for name, x in result["best"]["objectives"].items())
                values += "".join(f", {x} {y:.4g}" for x, y in result["best"]["outputs"].items() if x in ALSO)
                print(
                    f"{study} seed {seed}: {values}, feasible {result['feasible']}, "
                    f"{result['evaluations']:,} evaluations, {wall:.1f} s, {memory:.2f} GB",
                    flush=True,
                )
        start_up(folder)


if __name__ == "__main__":
    main()
