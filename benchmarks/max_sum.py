"""One damped Max-Sum iteration against PGMax's, and against reading every table once.

Ours includes decoding, pricing the assignment and keeping the best. PGMax's is its jitted float32 message passing
alone. Needs: pip install jax && pip install --no-deps pgmax
"""

import types

import jax
import jax.extend
import numpy as np
from harness import SIZES, best_seconds, random_problem

from ringbound import solve

jax.lib.xla_bridge = types.SimpleNamespace(get_backend=jax.extend.backend.get_backend)  # PGMax predates this JAX
from pgmax import fgraph, fgroup, infer, vgroup  # noqa: E402


def pgmax_iterations(problem, count):
    size = int(problem.sizes[0])
    variables = vgroup.NDVarArray(num_states=size, shape=(problem.variable_count,))
    graph = fgraph.FactorGraph(variable_groups=variables)
    scopes = [[variables[a], variables[b]] for a, b in problem.scope_variables.reshape(-1, 2).tolist()]
    tables = -problem.values[problem.table_start[:, None] + np.arange(size**2)].reshape(-1, size, size)
    graph.add_factors(fgroup.PairwiseFactorGroup(variables_for_factors=scopes, log_potential_matrix=tables))
    propagation = infer.build_inferer(graph.bp_state, backend="bp")
    state = propagation.init()
    run = jax.jit(lambda arrays: propagation.run(arrays, num_iters=count, damping=0.9, temperature=0.0))
    return lambda: run(state).ftov_msgs.block_until_ready()


def read_often(problem, count):
    return lambda: [problem.values.max() for _ in range(count)]


def main():
    print("variables constraints values | ms: PGMax  1 thread  all cores  read once | PGMax/1  PGMax/all  all/read")
    for size in SIZES:
        problem = random_problem(*size)
        count = {3: 2000, 10: 300}[size[2]] if size[0] < 10_000 else 40

        def ours(iterations, threads, problem=problem):
            return lambda: solve(problem, "max-sum", iterations=iterations, threads=threads)

        # The difference between a long run and a short one leaves out the set-up, as PGMax's timing does.
        runs = [ours(iterations, threads) for threads in (1, None) for iterations in (count + 2, 2)]
        theirs, read, *times = best_seconds(
            pgmax_iterations(problem, count), read_often(problem, count), *runs, rounds=3
        )
        read, theirs, one, every = (
            read / count,
            theirs / count,
            (times[0] - times[1]) / count,
            (times[2] - times[3]) / count,
        )
        milliseconds = "".join(f"{1e3 * seconds:10.3f}" for seconds in (theirs, one, every, read))
        ratios = "".join(f"{ratio:10.1f}" for ratio in (theirs / one, theirs / every, every / read))
        print(f"{size[0]:9,} {size[1]:11,} {size[2]:6} |{milliseconds} |{ratios}", flush=True)


if __name__ == "__main__":
    main()
