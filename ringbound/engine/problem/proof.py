"""The moves behind a bound, as data that a checker can replay on the original tables.

Costs are those of `Problem.units`. Every *region* holds a table: a factor of two or more variables starts with its own,
a variable with the sum of its unary factors, and a cluster with zeros. The steps keep the sum of all regions equal to
the objective, so the sum of their minima at the end, with the constant factors, is a lower bound.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ringbound.engine.arrays import Array, Floats, Ints

VARIABLE = -1

# What a certificate may ask of its checker: the entries of all its clusters, and the same with each cluster counted
# once for every step that names it. A bound whose proof would pass either should come without one, so that the driver
# keeps the best proof that fits.
MAX_CLUSTER_ENTRIES = 2**26
MAX_CLUSTER_WORK = 2**31
# The same for all its arguments: the entries of their regions, their records, and the entries that checking reads.
MAX_ARGUED_ENTRIES = 2**26
MAX_RECORDS = 2**25
MAX_STREAMED_RECORDS = 2**31  # from version 4, of the arguments that are checked without keeping their records
MAX_READS, MAX_READS_BEFORE_4 = 2**38, 2**33
MAX_BATCH = 2**20  # records in one step
MAX_KEY_WORDS, KEY_BITS = 4, 62  # of a context

# The kinds of a search's records. These numbers are part of the certificate's format.
MOVE, UNSUPPORTED, PRUNE, SPLIT, LEAF, ABSORB, JOIN, MERGE, DOMINATE = range(9)
LARGEST_JOINED = 2**59  # an allowed entry that JOIN or MERGE makes is lowered to this


class Region(NamedTuple):
    """`key` is a factor's index, `VARIABLE`, or any lower number for a cluster. `scope` is sorted."""

    scope: tuple[int, ...]
    key: int = VARIABLE


class Move(NamedTuple):
    """Move an amount, a table over the variables that both regions have, from `source` to `target`.

    Without an amount, the source's whole min-marginal moves. An infinite entry forbids those tuples in the target, and
    is allowed only where the source has no allowed tuple.
    """

    source: Region
    target: Region
    amount: Floats | None = None


class Remove(NamedTuple):
    """Forbid some entries of a region's flat table. A value removed from a variable is forbidden in every region.

    The reason is that `witness` has no allowed tuple that agrees with them. Without a witness, it is that with the
    minima of all other regions they cannot beat the certificate's assignment, or the cap if there is none.
    """

    region: Region
    entries: Ints
    witness: Region | None = None


class Dominated(NamedTuple):
    """Forbid a variable's value, since changing it to `better` raises the sum of all regions at no assignment."""

    variable: int
    value: int
    better: int


class Argument(NamedTuple):
    """Why some variables and factors cannot all be near their minima at once: a search, for one.

    Its numbers are costs times `scale`, and it numbers each variable's `values` in the order given.
    docs/certificate-format.md describes the `evidence` and the `records` of each `kind`. The records come in batches,
    each a tuple of columns. A long search keeps them in a `Spool`.
    """

    kind: str
    variables: tuple[int, ...]
    values: tuple[Ints, ...]
    factors: tuple[Region, ...]
    scale: float
    evidence: Mapping[str, Any]
    records: Sequence[Sequence[Array]] = ()


class CliqueCut(NamedTuple):
    """If t of some values are taken, so are at least mt - m(m + 1)/2 of their pairs, where m is the `share`.

    So `amount` comes off the entry of every two members, in the first table over just their two variables. Each member
    gets m times the amount, and all values of the first member's variable lose m(m + 1)/2 times it. The `members` are
    pairs of a variable and a value, in rising order.
    """

    members: tuple[tuple[int, int], ...]
    share: int
    amount: float


class Restart(NamedTuple):
    """Every region holds again what it started with. Values that variables have lost stay lost."""


class Drop(NamedTuple):
    """A diagram counts as its minimum from here on, and forbids nothing. No later step names it, or restarts."""

    diagram: Region


Step = Move | Remove | Dominated | Argument | CliqueCut | Restart | Drop
Block = Callable[[], Iterable[tuple[tuple[int, ...], Step]]]

# The first number of a step's sorting key.
REMOVALS, AMOUNTS, TREE = range(3)
CLUSTERS_PER_LEADER = 2**16


class Unique(tuple[int, ...]):
    """A sorting key that names one step. Each host whose regions the step touches lists it, and it is taken once."""


def cluster_key(leader: int, number: int) -> int:
    """The key of one of the clusters that a variable leads, and whose regions its host therefore has."""
    return VARIABLE - 1 - (leader * CLUSTERS_PER_LEADER + number)


def cluster_leader(key: int) -> int:
    return (VARIABLE - 1 - key) // CLUSTERS_PER_LEADER


@dataclass(frozen=True)
class Proof:
    """Steps that are only spelt out when asked for. Each block yields (key, step) pairs, and the keys give the order.

    Proofs from several hosts are joined by adding them. A diagram is the factor whose index follows the tables' and the
    earlier diagrams', and only exchanges amounts with its variables; unless the steps are on the `expanded` problem.
    """

    blocks: tuple[Block, ...] = ()
    expanded: bool = False

    def __add__(self, other: "Proof") -> "Proof":
        return Proof(self.blocks + other.blocks, self.expanded or other.expanded)

    def steps(self) -> list[Step]:
        return [step for _, step in self.keyed_steps()]

    def keyed_steps(self) -> list[tuple[tuple[int, ...], Step]]:
        pairs = sorted((pair for block in self.blocks for pair in block()), key=lambda pair: pair[0])
        return [
            pair for k, pair in enumerate(pairs) if not (k and type(pair[0]) is Unique and pair[0] == pairs[k - 1][0])
        ]
