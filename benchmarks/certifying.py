"""What `auto`'s certificates cost: solving with one and writing it, and checking it, over solving without one.

All are CPU times on one thread, for the same number of iterations. Without a manifest, it takes problems with diagrams.
With --long one search has nearly all the time, on a random problem of 60 variables, 225 edges and 4 values. It then
gives the seconds and the peak memory of solving, writing and checking.
"""

import argparse
import itertools
import multiprocessing
import re
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

from own_parts import problems

from ringbound import check_certificate, solve, write_certificate
from ringbound.algorithms.auto.methods import METHODS
from ringbound.studies.generators import charging, random, tracking

SEARCHES = {"edac": "best_first_search", "guided": "guided_search", "dolls": "russian_dolls"}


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


def around(search):
    """One search, and the first steps of the methods that give it an assignment, amounts and an order."""

    def briefly(method):
        return method._replace(start=lambda stage: itertools.islice(method.start(stage), 30))

    named = {method.start.__name__: method for method in METHODS}
    return [named[SEARCHES[search]], named["elimination"], briefly(named["annealing"]), briefly(named["dual_ascent"])]


def solve_and_write(problem, search, seconds, path):
    with patch("ringbound.algorithms.auto.auto.METHODS", around(search)):
        result, solving = timed(solve, problem, time_limit=seconds, threads=1, certify=True)
    show("solving", solving, result)
    written, writing = timed(write_certificate, result, path)
    show("writing", writing, written)
    print(*written.remarks, f"{'file':10}{path.stat().st_size / 1e6:.0f} MB", sep="\n", flush=True)


def check(problem, path):
    verdict, checking = timed(check_certificate, problem, path)
    assert verdict.valid
    show("checking", checking, verdict)


def long_proof(search, seed, seconds):
    """Writing and checking have a process each, so that the peaks are their own."""
    problem = random(60, edges=225, domain=4, seed=seed)
    print(f"{'':10}{'s':>7}{'peak MB':>9}  status, value, bound", flush=True)
    processes = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, processes:
        processes.submit(solve_and_write, problem, search, seconds, path := Path(folder, "proof.json")).result()
        processes.submit(check, problem, path).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path, nargs="?", help="a JSON list of `file` and perhaps `evidence`")
    parser.add_argument("--only", default="", help="a regular expression on the problem's name")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--long", choices=SEARCHES, help="the search whose proof is measured")
    parser.add_argument("--seed", type=int, default=0, help="for --long; guided needs a narrow problem, such as 9")
    options = parser.parse_args()
    if options.long:
        long_proof(options.long, options.seed, options.seconds)
        return
    print(f"{'':44}{'solved':9}{'checked':16}{'s':>7}{'certify':>9}{'check':>7}{'MB':>7}")
    with tempfile.TemporaryDirectory() as folder:
        for name, problem in problems(options) if options.manifest else with_diagrams():
            if options.manifest or re.search(options.only, name):
                print(f"{name:44}{measure(problem, options.seconds, Path(folder, 'proof.json'))}", flush=True)


if __name__ == "__main__":
    main()
