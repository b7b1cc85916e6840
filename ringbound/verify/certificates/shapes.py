"""Refusing a certificate that names what its problem does not have, or asks for too much, before any of the work."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from ringbound.engine.problem import Problem
from ringbound.engine.problem.proof import (
    MAX_ARGUED_ENTRIES,
    MAX_BATCH,
    MAX_CLUSTER_ENTRIES,
    MAX_CLUSTER_WORK,
    MAX_RECORDS,
    MAX_STREAMED_RECORDS,
)
from ringbound.verify.certificates.arguments import ARGUMENTS
from ringbound.verify.certificates.document import Certificate
from ringbound.verify.certificates.layout import MAX_EXPANDED_ENTRIES, Layout
from ringbound.verify.certificates.packed import count_of
from ringbound.verify.certificates.refusals import Damaged, TooLong, are_indices, are_rising, insist

_MAX_AXES = 60  # an array has at most 64
_MEMBERS, _RESTARTS = 64, 16
_STEP = 'must be ["move", SOURCE, TARGET] with an optional amount, or ["remove", REGION, ENTRIES] and optional witness'
_SUBPROBLEM_KEYS = ("variables", "values", "factors", "ratio")
# The arguments whose checkers keep nothing of the records that they have been through.
_STREAMED = ("search", "permutation", "branching", "packing", "semidefinite")

Scopes = dict[str, list[int]]


def version_of(step: Any) -> int:
    """The first version that has a step of this kind."""
    kind = step[0] if type(step) is list and step and type(step[0]) is str else None
    has_cliques = kind == "branching" and type(step[-1]) is dict and "members" in step[-1]
    if kind in ("clique", "restart", "drop", "paths") or has_cliques:
        return 4
    return 2 if kind in ("dominate", "search") else 3 if kind == "records" or kind in ARGUMENTS else 1


class ClusterSizes(dict[Hashable, float]):
    """The entries that each cluster needs, as steps are entered in their order. `total` is their sum."""

    def __init__(self, sizes: list[int]) -> None:
        self._sizes = sizes
        self._removed: defaultdict[int, set[int]] = defaultdict(set)
        self.total = 0.0

    def remove_values(self, variable: int, values: Iterable[int]) -> None:
        self._removed[variable].update(values)

    def use(self, cluster: Hashable, scope: Sequence[int], whole: bool) -> None:
        """A cluster has no entries for values removed before its first step, unless a step needs it `whole`."""
        if whole or cluster not in self:
            left = (self._sizes[v] - (0 if whole else len(self._removed[v])) for v in scope)
            too_wide = sum(self._sizes[variable] > 1 for variable in scope) > _MAX_AXES
            size = math.inf if too_wide else math.prod([max(count, 1.0) for count in map(float, left)])
            self.total, self[cluster] = self.total + size - self.get(cluster, 0.0), size


def require_fit(certificate: Certificate, problem: Problem, layout: Layout) -> int:
    """Returns the number of entries in the certificate's clusters, or in its expansion if that has more."""
    sizes, chosen = problem.sizes.tolist(), certificate.assignment
    if chosen is not None:
        fits = are_indices(chosen, math.inf) and len(chosen) == len(sizes) and all(map(int.__lt__, chosen, sizes))
        insist(fits, "assignment", f"needs a position inside the domain of each of the {len(sizes)} variables")
    if layout.expanded_entries > MAX_EXPANDED_ENTRIES:
        raise Damaged("expanded", f"the diagrams as tables would pass the limit of {MAX_EXPANDED_ENTRIES:,} entries")
    sizes, scopes = layout.sizes, _scopes(certificate, layout)
    arcs = {f"d{number}": len(layers.weights) for number, layers in enumerate(problem.layers)}
    clusters, work, argued, restarts, previous = ClusterSizes(sizes), 0.0, 0, 0, None
    records, streamed = Counter[bool](), False  # by whether their argument is streamed
    for number, step in enumerate(certificate.steps, 1):
        place, regions = f"step {number}", []
        if not 1 < version_of(step) <= certificate.version:
            regions = _regions_of_step(step, place, scopes, sizes)
        elif step[0] == "dominate":
            _require_dominance(step, place, scopes, sizes)
            clusters.remove_values(scopes[step[1]][0], step[2:3])
        elif step[0] == "clique":
            _require_clique(step, place, sizes)
        elif step[0] == "restart":
            restarts += 1
            insist(len(step) == 1 and restarts <= _RESTARTS, place, f'must be ["restart"], at most {_RESTARTS} times')
        elif step[0] == "drop":
            fits = len(step) == 2 and type(step[1]) is str and step[1] in scopes and step[1] in arcs
            insist(fits, place, 'must be ["drop", DIAGRAM], with one that has not been dropped')
            del scopes[step[1]]  # so that no later step can name it
        elif step[0] == "records":
            insist(previous == "records" or previous in ARGUMENTS, place, "records must follow an argument")
            counts = set(map(count_of, step[1:]))
            fits = len(counts) == 1 and len(step) <= 9 and max(counts) <= MAX_BATCH
            insist(fits, place, f"records must be up to 8 columns of one length, which is at most {MAX_BATCH:,}")
            records[streamed] += max(counts)
        else:
            argued += _require_argument(step, place, scopes, sizes, arcs)
            regions, streamed = step[1]["factors"], certificate.version >= 4 and step[0] in _STREAMED
            records[streamed] += count_of(step[1].get("records")) // 3
        for position, region in enumerate(regions):
            loses_entries = step[0] == "remove" and not position
            if region[0] == "c":
                clusters.use(region, scopes[region], whole=loses_entries)
                work += clusters[region]
            elif region[0] == "v" and loses_entries:
                clusters.remove_values(scopes[region][0], step[2])
        if not clusters.total <= MAX_CLUSTER_ENTRIES:
            raise Damaged(place, f"takes the clusters past the limit of {MAX_CLUSTER_ENTRIES:,} entries")
        if work > MAX_CLUSTER_WORK:
            raise Damaged(place, f"takes the work past the limit of {MAX_CLUSTER_WORK:,} cluster entries")
        if records[streamed] > (most := MAX_STREAMED_RECORDS if streamed else MAX_RECORDS):
            raise TooLong(place, f"takes the arguments past {most:,} records")
        if argued > MAX_ARGUED_ENTRIES:
            raise Damaged(place, f"takes the arguments past {MAX_ARGUED_ENTRIES:,} entries")
        previous = step[0]
    return max(int(clusters.total), layout.expanded_entries)


def _scopes(certificate: Certificate, layout: Layout) -> Scopes:
    scopes = {f"v{variable}": [variable] for variable in range(len(layout.sizes))}
    scopes |= {f"f{f}": list(own) for f, own in enumerate(layout.tables) if len(own) != 1}
    scopes |= {f"d{d}": list(own) for d, own in enumerate(layout.diagrams)}
    for cluster, scope in enumerate(certificate.clusters):
        rising = are_indices(scope, len(layout.sizes)) and all(a < b for a, b in itertools.pairwise(scope))
        insist(rising, f"cluster {cluster}", "must list variables of the problem in rising order")
        scopes[f"c{cluster}"] = scope
    return scopes


def _regions_of_step(step: Any, place: str, scopes: Scopes, sizes: list[int]) -> list[str]:
    insist(type(step) is list and len(step) in (3, 4) and step[0] in ("move", "remove"), place, _STEP)
    regions: list[str] = step[1:3] if step[0] == "move" else step[1::2]
    for region in regions:
        if type(region) is not str or region not in scopes:
            raise Damaged(place, f"there is no region {str(region)[:40]}")
    if any(region[0] == "d" for region in regions):
        diagram, other = sorted(regions) if len(regions) == 2 else regions * 2
        fits = other[0] == "v" and scopes[other][0] in scopes[diagram] and step[:2] != ["remove", diagram]
        insist(fits, place, "a diagram only exchanges amounts with its own variables, or is a witness for them")
    if step[0] == "remove":
        count = math.prod([sizes[variable] for variable in scopes[step[1]]])
        insist(are_indices(step[2], count), place, f"the entries must be whole numbers from 0 to {count - 1}")
    elif len(step) == 4:
        fewer, more = sorted((scopes[step[1]], scopes[step[2]]), key=len)
        count = math.prod([sizes[variable] for variable in fewer if variable in more])
        if type(step[3]) is not list or len(step[3]) != count or not set(map(type, step[3])) <= {int, type(None)}:
            raise Damaged(place, f"the amount must have {count} entries, each a whole number or null")
    return regions


def _require_dominance(step: list[Any], place: str, scopes: Scopes, sizes: list[int]) -> None:
    fits = len(step) == 4 and type(step[1]) is str and step[1] in scopes and step[1][0] == "v"
    insist(
        fits and are_indices(step[2:], sizes[scopes[step[1]][0]]),
        place,
        'must be ["dominate", VARIABLE, VALUE, BETTER]',
    )


def _require_clique(step: list[Any], place: str, sizes: list[int]) -> None:
    fits = len(step) == 5 and are_indices(step[1], len(sizes)) and are_indices(step[2], math.inf)
    fits = fits and 0 < len(step[1]) == len(step[2]) <= _MEMBERS and are_indices(step[3:], math.inf)
    members = list(zip(step[1], step[2], strict=True)) if fits else []
    fits = fits and all(value < sizes[variable] for variable, value in members) and members == sorted(set(members))
    form = f'["clique", VARIABLES, VALUES, SHARE, AMOUNT] with up to {_MEMBERS} members in rising order'
    insist(fits and step[3] <= len(members), place, f"must be {form}, no larger a share, and no negative amount")


def _require_argument(step: list[Any], place: str, scopes: Scopes, sizes: list[int], arcs: dict[str, int]) -> int:
    """Returns the entries and arcs of the regions that it is about. Its own kind looks at the evidence."""
    keys = (*_SUBPROBLEM_KEYS, *ARGUMENTS[step[0]].KEYS)
    fits = len(step) == 2 and type(step[1]) is dict and set(_SUBPROBLEM_KEYS) <= step[1].keys() <= set(keys)
    insist(fits, place, f"{step[0]} needs one object with the keys {', '.join(keys)}")
    variables, values, factors, ratio = (step[1][key] for key in _SUBPROBLEM_KEYS)
    insist(are_rising(variables, len(sizes)), place, "an argument must list variables in rising order")
    fits = type(values) is list and len(values) == len(variables)
    fits = fits and all(are_rising(own, sizes[variable]) for variable, own in zip(variables, values, strict=True))
    insist(fits, place, "an argument must list values for each of its variables, in rising order")
    count = dict(zip(variables, map(len, values), strict=True))
    kinds = "fcd" if getattr(ARGUMENTS[step[0]], "TAKES_DIAGRAMS", False) else "fc"
    fits = type(factors) is list and all(type(name) is str and name in scopes and name[0] in kinds for name in factors)
    fits = fits and len(set(factors)) == len(factors) and all(count.keys() >= set(scopes[f]) for f in factors)
    fits = fits and all(name in arcs or 0 < len(scopes[name]) <= _MAX_AXES for name in factors)
    insist(fits, place, "an argument must list distinct factors or clusters over its own variables")
    fits = are_indices(ratio, 2**4096) and len(ratio) == 2 and min(ratio) > 0
    insist(fits, place, "an argument needs two positive numbers as its ratio")
    entries = (arcs[name] if name in arcs else math.prod(count[v] for v in scopes[name]) for name in factors)
    return sum(count.values()) + sum(entries)
