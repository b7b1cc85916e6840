"""What `auto`'s certificates cost: solving with one and writing it, and checking it, over solving without one.

All are CPU times on one thread, for the same number of iterations. Without a manifest, it takes problems with diagrams.
With --long it takes one random problem that needs a long search, and gives the seconds and peak memory of each stage.
"""

import argparse
import multiprocessing
import re
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from own_parts import problems

from ringbound import check_certificate, solve, write_certificate
from ringbound.studies.generators import charging, random, tracking


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def with_diagrams():
    yield from ((f"{cars} cars", charging(cars, seed=seed)) for seed in range(2) for cars in (20, 60))
    yield "60 sensors", tracking(60, targets=12)
    yield "1,000 cars, 24 slots", charging(1000, slots=24)


def measure(problem, seconds, path):
    plain, solving = timed(solve, problem, time_limit=seconds, threads=1)
    iterations = None if plain.status == "optimal" else plain.iterations
    result, noting = timed(solve, problem, iterations=iterations, time_limit=3 * seconds, threads=1, certify=True)
    written, writing = timed(write_certificate, result, path)
    verdict, checking = timed(check_certificate, problem, path)
    assert verdict.valid
    times = f"{solving:7.2f}{(noting + writing) / solving:9.2f}{checking / solving:7.2f}"
    return (
        f"{plain.status:9}{verdict.status:9}{'weaker' * bool(written.remarks):7}{times}{path.stat().st_size / 1e6:7.1f}"
    )


def show(stage, seconds, outcome):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{stage:10}{seconds:7.1f}{peak:9.0f}  {outcome.status}, {outcome.value:g}, {outcome.bound:g}", flush=True)


def solve_and_write(problem, seconds, path):
    result, solving = timed(solve, problem, time_limit=seconds, threads=1, certify=True)
    show("solving", solving, result)
    written, writing = timed(write_certificate, result, path)
    show("writing", writing, written)
    print(*written.remarks, f"{'file':10}{path.stat().st_size / 1e6:.0f} MB", sep="\n", flush=True)


def check(problem, path):
    verdict, checking = timed(check_certificate, problem, path)
    assert verdict.valid
    show("checking", checking, verdict)


def long_proof(variables, seconds):
    """Writing and checking have a process each, so that the peaks are their own."""
    problem = random(variables, edges=variables * 15 // 4, domain=4, seed=0)
    print(f"{'':10}{'s':>7}{'peak MB':>9}  status, value, bound", flush=True)
    processes = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, processes:
        processes.submit(solve_and_write, problem, seconds, path := Path(folder, "proof.json")).result()
        processes.submit(check, problem, path).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path, nargs="?", help="a JSON list of `file` and perhaps `evidence`")
    parser.add_argument("--only", default="", help="a regular expression on the problem's name")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--long", type=int, metavar="VARIABLES", help="such as 60, with --seconds 60")
    options = parser.parse_args()
    if options.long:
        long_proof(options.long, options.seconds)
        return
    print(f"{'':44}{'solved':9}{'checked':16}{'s':>7}{'certify':>9}{'check':>7}{'MB':>7}")
    with tempfile.TemporaryDirectory() as folder:
        for name, problem in problems(options) if options.manifest else with_diagrams():
            if options.manifest or re.search(options.only, name):
                print(f"{name:44}{measure(problem, options.seconds, Path(folder, 'proof.json'))}", flush=True)


if __name__ == "__main__":
    main()
