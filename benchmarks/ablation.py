"""What each method of `auto` is worth: the same problems with one method taken out at a time.

    python benchmarks/ablation.py [--seconds 4] [--without NAME ...] [FILE ...]

The problems are random ones, the models with wide constraints, and any files. A method is left out only of problems on
which the full run gave it some effort. Runs are compared as in `races.py`.
"""

import argparse
import runpy
from pathlib import Path

from races import Outcome, place

from ringbound import load, solve
from ringbound.algorithms.auto import auto
from ringbound.studies import generators

_METHODS = auto.METHODS


def problems(files):
    yield "random", generators.random(1000, edges=5000, domain=3, seed=1)
    yield "dense", generators.random(100, density=0.25, domain=15, seed=1)
    yield "small", generators.random(60, edges=180, domain=4, seed=1)
    yield "charging", generators.charging(60, seed=1)
    for file in sorted((Path(__file__).parent / "models").glob("*.py")):
        model = runpy.run_path(str(file))
        yield file.stem, model["ringbound_model"](*model["data"](2)).problem()
    for file in files:
        evidence = Path(file.removesuffix(".xz") + ".evid")
        yield Path(file).name[:24], load(file, evidence=evidence if evidence.exists() else None)


def run(problem, seconds, without=None):
    """The outcome, and the methods that found a value or a bound."""
    active = set()

    def watched(method):
        def start(stage):
            for work in method.start(stage):
                active.update([method.start.__name__] * (work.assignment is not None or work.bound is not None))
                yield work

        return method._replace(start=start)

    auto.METHODS = [watched(method) for method in _METHODS if method.start.__name__ != without]
    return Outcome.of(solve(problem, time_limit=seconds, threads=1)), active


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--seconds", type=float, default=4)
    parser.add_argument("--without", nargs="+", default=sorted({method.start.__name__ for method in _METHODS}))
    parser.add_argument("--only", nargs="+", help="the starts of problems' names")
    options = parser.parse_args()
    changes = {name: {"worse": [], "better": []} for name in options.without}
    for label, problem in problems(options.files):
        if options.only and not label.startswith(tuple(options.only)):
            continue
        run(problem, 0.5)  # loads the kernels
        full, active = run(problem, options.seconds)
        print(f"{label:26}{'all':34}{full}", flush=True)
        for name in sorted(active & changes.keys()):
            fewer, _ = run(problem, options.seconds, name)
            order = place(fewer, full)
            if order != "level" or fewer.value != full.value:
                is_worse = order == "behind" or (order == "level" and fewer.value > full.value)
                changes[name]["worse" if is_worse else "better"].append(label)
                print(f"{'':26}{'without ' + name:34}{fewer}", flush=True)
    for name, labels in changes.items():
        print(f"without {name}: worse on {labels['worse']}, better on {labels['better']}")


if __name__ == "__main__":
    main()
