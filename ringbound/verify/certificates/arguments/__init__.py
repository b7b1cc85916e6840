"""The kinds of argument by which a certificate shows that some regions cannot all be near their minima at once.

Each is a module with the `KEYS` of its evidence, and `gain(subproblem, evidence, records)`: what the tables of the
subproblem add up to at least, at every allowed assignment. It raises `Damaged` or `Refuted` if it is not convinced.
"""

from types import ModuleType

from ringbound.verify.certificates.arguments import (
    branching,
    cliques,
    contexts,
    cycles,
    packing,
    paths,
    permutation,
    search,
    semidefinite,
)

ARGUMENTS: dict[str, ModuleType] = {
    "branching": branching,
    "cliques": cliques,
    "contexts": contexts,
    "cycles": cycles,
    "packing": packing,
    "paths": paths,
    "permutation": permutation,
    "search": search,
    "semidefinite": semidefinite,
}
