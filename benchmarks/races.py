"""`auto` against OR-Tools CP-SAT on the generated problems in `models/`, on one thread each. It needs ortools.

    python benchmarks/races.py [--seconds 10] [--seeds 2 3] [MODEL ...]

CP-SAT runs with one worker and with its interleaved portfolio, and is credited with the best of both. It runs in a
process of its own, since it brings another copy of HiGHS. Building a model is not timed.
"""

import argparse
import json
import math
import runpy
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

MODELS = Path(__file__).parent / "models"


class Outcome(NamedTuple):
    """As costs to minimise. `seconds` is the time of a proof, and infinite without one."""

    value: float
    bound: float
    seconds: float

    @classmethod
    def of(cls, result):
        sign, seconds = 1 if result.sense == "min" else -1, result.seconds if result.stopped == "solved" else math.inf
        value = math.inf if result.value is None else sign * result.value
        return cls(value, -math.inf if result.bound is None else sign * result.bound, seconds)

    def __str__(self):
        if self.seconds < math.inf:
            return f"{self.value:.8g}, proved in {self.seconds:.1f} s".replace("inf,", "infeasible,")
        return f"{self.value:.8g} / {self.bound:.8g}"


def place(ours, theirs):
    """A proof beats none. Otherwise the time or the gap decides, if it differs by over a fifth and by 0.3 s."""
    if min(ours.seconds, theirs.seconds) < math.inf:
        mine, other = ours.seconds + 1.5, theirs.seconds + 1.5
    else:
        mine, other = ours.value - ours.bound, theirs.value - theirs.bound
    return "ahead" if 1.2 * mine < other else "behind" if mine > 1.2 * other else "level"


def cp_sat(name, seed, seconds):
    from ortools.sat.python import cp_model

    model, runs = runpy.run_path(str(MODELS / f"{name}.py")), []
    for interleaved in (False, True):
        solver = cp_model.CpSolver()
        solver.parameters.num_workers, solver.parameters.max_time_in_seconds = 1, seconds
        solver.parameters.interleave_search = interleaved
        status = solver.solve(model["cpsat_model"](*model["data"](seed)))
        value = solver.objective_value if status in (cp_model.OPTIMAL, cp_model.FEASIBLE) else math.inf
        is_proved = status in (cp_model.OPTIMAL, cp_model.INFEASIBLE)
        runs.append((value, solver.best_objective_bound, solver.wall_time if is_proved else math.inf))
    values, bounds, times = zip(*runs, strict=True)
    return min(values), max(bounds), min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=sorted(file.stem for file in MODELS.glob("*.py")))
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seeds", type=int, nargs="+", default=[2, 3])
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has ortools")
    parser.add_argument("--peer", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peer:
        print(json.dumps(cp_sat(options.models[0], options.seeds[0], options.seconds)))
        return
    for name in options.models:
        model = runpy.run_path(str(MODELS / f"{name}.py"))
        model["ringbound_model"](*model["data"](options.seeds[0])).solve(time_limit=2, threads=1)  # loads the kernels
        for seed in options.seeds:
            result = model["ringbound_model"](*model["data"](seed)).solve(time_limit=options.seconds, threads=1)
            asked = [name, "--peer", "--seeds", str(seed), "--seconds", str(options.seconds)]
            theirs = Outcome(*json.loads(subprocess.check_output([options.peer_python, __file__, *asked])))
            ours, first = Outcome.of(result), min((p.seconds for p in result.history if p.value is not None), default=0)
            line = f"{place(ours, theirs):7}{name:11}{seed:<3}ours {ours!s:26}CP-SAT {theirs!s:26}"
            print(f"{line}our first solution at {first:.2f} s", flush=True)


if __name__ == "__main__":
    main()
