"""Stating an argument of a certificate about all of a part."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ringbound.engine.arrays import Array
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import MAX_BATCH, Argument, Region


def argument(
    kind: str,
    part: Part,
    scale: float,
    evidence: Mapping[str, Any],
    records: Sequence[Sequence[Array]],
    regions: Iterable[Region] | None = None,
) -> Argument:
    """About every variable with all its values, and about the part's factors unless other `regions` are given."""
    factors = map(part.factor_region, range(len(part.factor_ids))) if regions is None else regions
    values = tuple(np.arange(size) for size in part.graph.size.tolist())
    return Argument(kind, tuple(part.variable_ids.tolist()), values, tuple(factors), scale, evidence, records)


def in_batches(*columns: Array) -> list[tuple[Array, ...]]:
    starts = range(0, len(columns[0]), MAX_BATCH)
    return [tuple(column[start : start + MAX_BATCH] for column in columns) for start in starts]
