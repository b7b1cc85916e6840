"""How much a file may ask for before it is refused."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Self

from ringbound.errors import TooLargeError, UsageError, unknown_name

_MOST_ALIKE = 128


@dataclass(frozen=True)
class SizeLimits:
    """docs/formats.md says what each limit counts."""

    bytes: int = 2_000_000_000
    variables: int = 10_000_000
    domain: int = 1_000_000
    entries: int = 200_000_000
    nesting: int = 200
    steps: int = 1_000_000
    work: int = 500_000_000

    @classmethod
    def of(cls, changes: Mapping[str, float | str] | None) -> Self:
        """The defaults, with some changed to numbers or to text such as "1e9"."""
        chosen = asdict(cls())
        for name, value in (changes or {}).items():
            if name not in chosen:
                raise UsageError(unknown_name("reading limit", name, chosen))
            try:
                chosen[name] = int(float(value))
            except (TypeError, ValueError, OverflowError):
                chosen[name] = 0
            if not 0 < chosen[name] <= 10**15:
                raise UsageError(f"the reading limit {name!r} is a number from 1 to 1e15, not {value!r}")
        return cls(**chosen)

    def require(self, name: str, amount: float, what: str) -> None:
        """Refuse an amount past the named limit. `what` says what was asked for, with {} for the amount."""
        if amount > getattr(self, name):
            figure = f"{amount:,.0f}" if amount < 1e18 else "over 1e18"
            advice = f"raise it with --read-limit {name}=N"
            raise TooLargeError(f"{what.format(figure)}, past the limit of {getattr(self, name):,}; {advice}")


def require_scattered(keys: Sequence[object]) -> None:
    """Call before making a set or dictionary, which takes quadratic time if many distinct keys have one hash."""
    if len(keys) <= _MOST_ALIKE:
        return
    hashes = list(map(hash, keys))
    counts = Counter(hashes)
    alike: dict[int, set[object]] = {code: set() for code, count in counts.items() if count > _MOST_ALIKE}
    for code, key in zip(hashes, keys, strict=True) if alike else ():
        if code in alike:
            alike[code].add(key)
            if len(alike[code]) > _MOST_ALIKE:
                raise TooLargeError(f"over {_MOST_ALIKE} values have the same hash, so a set of them is too much work")
