"""What every reader is given: the user's choices, an allowance to spend, and a place for notes."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ringbound.engine.problem.definition import Sense
from ringbound.formats.limits import SizeLimits

_MOST_NOTES = 1000


@dataclass
class Reading:
    """The state of one call to `load`."""

    limits: SizeLimits = field(default_factory=SizeLimits)
    sense: Sense | None = None
    colors: int | None = None
    trust_code: bool = False
    progress: Callable[[str], object] | None = None
    notes: list[str] = field(default_factory=list)
    entries: float = 0
    work: float = 0
    evaluated: int = 0

    def note(self, remark: str) -> None:
        """Tell the user, once, which reading was taken."""
        if len(self.notes) < _MOST_NOTES and remark not in self.notes:
            self.notes.append(remark)

    def allocate(self, entries: float) -> None:
        """Call before making tables. A variable counts as a table over its own values."""
        self.entries += entries
        self.limits.require("entries", self.entries, "the tables would hold {} entries or more")

    def spend(self, steps: float, *, expected: float = 0) -> None:
        """Call for work that can outgrow the file. `expected` more steps are held against the limit, but not spent."""
        self.work += steps
        self.limits.require("work", self.work + expected, "expanding the file would take about {} steps")

    def tabulated(self, more: int, done: int, count: int) -> None:
        """Call when an expression has been evaluated at `more` tuples, which makes `done` of its `count`."""
        self.evaluated += more
        if self.progress:
            self.progress(f"expressions evaluated at {self.evaluated:,} tuples, {done / count:.0%} of this table")

    def declare(self, variables: int, largest_domain: int, values: float) -> None:
        """Call before making variables: their number so far, and the largest and summed sizes of the new ones."""
        self.limits.require("variables", variables, "there are {} variables")
        self.limits.require("domain", largest_domain, "a domain has {} values")
        self.allocate(values)
