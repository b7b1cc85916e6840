"""The time that `explain` takes to find a minimal conflict of ten among 1,000 constraints. The target is 5 s.

The other 990 allow a planted assignment. Each answer is checked with the ILP, whose time for deciding the whole problem
once stands beside it. `--alone` leaves the ILP out.

First come two overloads: a roster with 11 nurses for 12 places, and meetings that need one slot more than is free. The
target is 3 s. `--overloads` runs only those.
"""

import itertools
import sys
import time

import numpy as np
from models import meetings, roster

from ringbound import Model, wide
from ringbound.solving.questions import explain
from ringbound.verify.polytope import solve_ilp

CONSTRAINTS = 1000


def clique(rng, names):
    """Five variables that must differ, over four values."""
    return [(pair, lambda a, b: a != b) for pair in itertools.combinations(names[:5], 2)]


def ring(rng, names):
    """Equalities round a ring, but for one. Arc consistency sees nothing wrong."""
    return [(names[k : k + 2], lambda a, b: a == b) for k in range(9)] + [([names[9], names[0]], lambda a, b: a != b)]


def chain(rng, names):
    """Equalities between two variables with different values."""
    ends = [([names[0]], lambda a: a == 0), ([names[8]], lambda a: a == 1)]
    return ends + [(names[k : k + 2], lambda a, b: a == b) for k in range(8)]


def counts(rng, names):
    """Nine teams each need someone on shift 0, which has room for eight."""
    teams = [(names[3 * k : 3 * k + 3], wide.count(0, at_least=1)) for k in range(9)]
    return [*teams, (names[:27], wide.count(0, at_most=8))]


def instance(kind, variables, seed):
    rng, model = np.random.default_rng(seed), Model()
    names, planted = model.variables(variables, 4), rng.integers(4, size=variables)
    constraints = kind(rng, rng.permutation(names).tolist())
    involved = {name for scope, _ in constraints for name in scope}
    while len(constraints) < CONSTRAINTS:
        one, other = rng.choice(variables, 2, replace=False)
        if planted[one] != planted[other] and not {names[one], names[other]} <= involved:
            constraints.append(([names[one], names[other]], lambda a, b: a != b))
    for number in rng.permutation(CONSTRAINTS):
        model.require(*constraints[number], name=f"c{number}")
    return model


def feasible(model, kept):
    part = Model.from_problem(model.problem())
    for name in set(part.constraints) - set(kept):
        part.remove(name)
    return solve_ilp(part.problem()).status != "infeasible"


def overloads():
    print("model     seed  status      size  minimal  seconds  of CPU")
    for kind, seed in itertools.product((roster, meetings), (1, 2, 3)):
        problem = kind.ringbound_model(*kind.data(seed, infeasible=True)).problem()
        started, cpu = time.perf_counter(), time.process_time()
        answer = explain(problem)
        print(f"{kind.__name__.split('.')[-1]:8}{seed:6}  {answer['status']:10}", end="")
        print(f"{len(answer.get('conflict', [])):6}{answer.get('minimal')!s:>9}", end="")
        print(f"{time.perf_counter() - started:9.2f}{time.process_time() - cpu:8.2f}", flush=True)


def main():
    explain(instance(ring, 1000, 9).problem())  # loads the kernels
    overloads()
    if "--overloads" in sys.argv:
        return
    print("conflict  variables  size  minimal  seconds  of CPU   ILP on the whole, once")
    for seed, (kind, variables) in enumerate(itertools.product((clique, ring, chain, counts), (1000, 500, 300))):
        model = instance(kind, variables, seed)
        problem, started, cpu = model.problem(), time.perf_counter(), time.process_time()
        answer = explain(problem, time_limit=60)
        seconds, cpu, found = time.perf_counter() - started, time.process_time() - cpu, answer.get("conflict", [])
        print(f"{kind.__name__:8}{variables:11,}{len(found):6}{answer.get('minimal')!s:>9}", end="")
        print(f"{seconds:9.2f}{cpu:8.2f}", end="", flush=True)
        if "--alone" in sys.argv:
            print()
            continue
        peer = solve_ilp(problem, time_limit=20)
        print(f"{peer.seconds:9.2f} s, {peer.status}")
        if answer.get("minimal"):
            assert not feasible(model, found) and all(feasible(model, set(found) - {name}) for name in found)


if __name__ == "__main__":
    main()
