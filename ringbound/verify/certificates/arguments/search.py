"""The argument of a search tree, with the amounts that were moved at its nodes."""

import itertools
import math
from typing import Any

import numpy as np

from ringbound.engine.arrays import Ints, offsets, row_of_entry, spans
from ringbound.engine.problem.checks import MAX_ARITY
from ringbound.engine.problem.proof import ABSORB, DOMINATE, JOIN, MERGE, MOVE, PRUNE
from ringbound.verify.certificates.arguments import tree as t
from ringbound.verify.certificates.arguments.subproblem import FORBIDDEN, LARGEST, Allowance, Records, Subproblem
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Refuted, are_indices, insist

KEYS = ("gain", "tables", "opening", "records")

_MAX_ROOM = 2**26  # for the trail, and for the tables that records make
_READS_AT_ONCE = 2**26  # so that Ctrl-C is heard
_CAUSES = {
    t.OVERDRAWN: "takes more than a factor holds",
    t.NOT_HOPELESS: "prunes a value that may be cheap enough",
    t.NOT_CLOSED: "closes a branch that may be cheap enough",
    t.NOT_DOMINATED: "removes a value that may be the better one",
    t.MISPLACED: "names factors that are gone, or are not as it needs them",
    t.TOO_LARGE: "makes a number too large",
    t.LATE: "comes after the last branch",
}


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    claimed = evidence.get("gain")
    insist(are_indices([claimed], LARGEST) and claimed, None, "a search needs a positive gain")
    insist(max(map(len, subproblem.scopes)) <= MAX_ARITY, None, "a search's factors have too many variables")
    entries = np.concatenate([table.ravel() for table in subproblem.tables])
    if "tables" in evidence:
        lowered = numbers(evidence["tables"], "a search's tables")
        insist(len(lowered) == len(entries), None, f"a search's tables must have {len(entries)} entries")
        lowered = np.where(lowered < 0, FORBIDDEN, np.minimum(lowered, LARGEST))
        if (lowered > entries).any():
            raise Refuted("searches tables that are above those of its regions")
        entries = lowered
    search, inline = _Search(subproblem, entries, claimed), numbers(evidence.get("records", []), "a search's records")
    search.open(numbers(evidence.get("opening"), "a search's opening"))
    insist(len(inline) % 3 == 0, None, "a search's records must be threes")
    for columns in itertools.chain([list(inline.reshape(-1, 3).T.copy())], records):
        insist(len(columns) == 3, None, "a search's records must be threes")
        search.follow(*columns)
    if search.tree.registers[t.LATEST] >= 0:
        raise Refuted("leaves a branch of its search open")
    return int(search.tree.registers[t.GAIN])


class _Search:
    """Lays a subproblem out as `tree` describes it, and lets no record through that could lead the kernel astray."""

    def __init__(self, subproblem: Subproblem, entries: Ints, gain: Any) -> None:
        sizes, scopes = np.array(subproblem.sizes), subproblem.scopes[len(subproblem.sizes) :]
        variable_of = np.array([variable for scope in scopes for variable in scope], np.int64)
        scope_start, value_start = offsets([len(scope) for scope in scopes]), offsets(sizes)
        lengths = np.concatenate([[t.HEADER], t.COSTS + 2 * sizes, t.TAKEN + sizes[variable_of]])
        variables, edges = np.split(offsets(lengths)[1:-1], [len(sizes)])
        memory, costs = np.zeros(lengths.sum(), np.int64), entries[: value_start[-1]]
        owner, slot_owner = row_of_entry(value_start), row_of_entry(offsets(sizes[variable_of]))

        memory[t.POOL], memory[variables + t.SIZE] = len(entries), sizes
        memory[variables + t.LEFT] = np.bincount(owner[costs < FORBIDDEN], minlength=len(sizes))
        memory[variables + t.EDGES] = offsets(degrees := np.bincount(variable_of, minlength=len(sizes)))[:-1]
        memory[variables + t.DEGREE] = degrees
        memory[spans(variables + t.COSTS, sizes)] = costs
        values = spans(0 * sizes, sizes)
        memory[spans(variables + t.COSTS + sizes, sizes)] = values[np.lexsort((costs == FORBIDDEN, owner))]
        following = np.arange(1, len(edges) + 1)
        following[scope_start[1:] - 1] = scope_start[:-1]
        memory[edges + t.VARIABLE], memory[edges + t.NEXT] = variables[variable_of], edges[following]
        table_start = offsets([table.size for table in subproblem.tables])[len(sizes) : -1]
        memory[edges + t.TABLE] = np.repeat(table_start, np.diff(scope_start))
        shapes = [table.shape for table in subproblem.tables[len(sizes) :]]
        memory[edges + t.STRIDE] = [math.prod(shape[axis + 1 :]) for shape in shapes for axis in range(len(shape))]

        # A record's index leads to a block and a value: first those of the slots, then those of the values.
        self.slots, self.values, self.count = len(slot_owner), len(owner), 0
        self._first_slots = np.flatnonzero(np.isin(slot_owner, scope_start))
        self._allowance: Allowance = subproblem.allowance
        self.tree = t.SearchTree(
            memory=memory,
            registers=np.array([gain, 0, 0, 0, 0, sizes.max(), 0]),
            tables=entries,
            trail=np.empty(64, np.int64),
            incident=edges[np.argsort(variable_of, kind="stable")],
            slot_edge=edges[slot_owner],
            slot_value=spans(0 * variable_of, sizes[variable_of]),
            value_variable=variables[owner],
            value_value=values,
        )

    def open(self, amounts: Ints) -> None:
        """Move an amount out at every slot, and then see that no entry is negative."""
        insist(len(amounts) == self.slots, None, f"a search must open with {self.slots} whole numbers")
        nothing = 0 * self._first_slots
        kinds, slots = np.append(np.full(self.slots, t.UNCHECKED), nothing + MOVE), np.arange(self.slots)
        if self._run(kinds, np.append(slots, self._first_slots), np.append(amounts, nothing)):
            raise Refuted("opens with amounts that are too large, or leave a negative entry")

    def follow(self, kinds: Ints, indices: Ints, others: Ints) -> None:
        ends = np.full(DOMINATE + 1, self.values)
        ends[:PRUNE] = ends[[ABSORB, JOIN, MERGE]] = self.slots
        fits = not len(kinds) or (kinds.min() >= 0 and kinds.max() <= DOMINATE and indices.min() >= 0)
        fits = fits and (indices < ends[kinds]).all()
        paired = np.flatnonzero(kinds >= JOIN)
        fits = fits and (others[paired] >= 0).all() and (others[paired] < ends[kinds[paired]]).all()
        insist(fits, None, "a search's records must each have a kind, and slots or values that there are")
        if fault := self._run(kinds, indices, others):
            number = self.count + self.tree.registers[t.POSITION] + 1
            raise Refuted(f"has a search whose record {number} {_CAUSES[fault]}")
        self.count += len(kinds)

    def _run(self, *columns: Ints) -> int:
        """Returns what is wrong with the record at the tree's position, or 0 if all hold."""
        registers = self.tree.registers
        registers[t.POSITION] = 0
        while registers[t.POSITION] < len(columns[0]):
            outcome: int = t.follow(self.tree, *columns, _READS_AT_ONCE)
            self._allowance.spend(registers[t.READS])
            if outcome in _CAUSES:
                return outcome
            if name := {t.SHORT_TRAIL: "trail", t.SHORT_POOL: "tables"}.get(outcome):
                short = getattr(self.tree, name)
                insist(len(short) <= _MAX_ROOM, None, f"a search needs over {_MAX_ROOM:,} numbers for its {name}")
                self.tree = self.tree._replace(**{name: np.append(short, np.empty_like(short))})
        return 0
