"""An asynchronous search by groups: leaders lock what a move depends on, and then commit or abort it.

Every message must arrive in the end, once, but may overtake others. Hosts talk to their neighbours only: values are
flooded, and locks and decisions travel along the leader's breadth-first tree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.local_search.group_search import GroupSearch
from ringbound.algorithms.local_search.groups import neighbours_in
from ringbound.algorithms.local_search.neighbourhood import breadth_first_parents
from ringbound.engine.handlers import Agent
from ringbound.engine.patterns.received import require

READ = -1
FIRST_WAIT = 32
SHORTEST_BACKOFF = 16
LONGEST_BACKOFF = 256

Gain = tuple[float, float]  # constraints mended, cost saved
News = tuple[int, int, int]  # variable, version, value


class Attempt(NamedTuple):
    """A leader decides each attempt before it begins the next."""

    leader: int
    number: int


class LockClaim(NamedTuple):
    """A request to `READ` a variable, or to give it a new value."""

    variable: int
    version: int
    value: int


class Locks:
    """The locks that a host grants on its own variables. These rules alone keep every committed move a gain.

    A claim names the version of the value that its leader assumed, and is granted only if that is the present one.
    Reads share with reads, and a write shares with nothing. A lock is released only by its own attempt's decision,
    never by a timer, because a commit may be on its way.
    """

    def __init__(self) -> None:
        self.held: dict[Attempt, Sequence[LockClaim]] = {}
        self._decided: dict[int, int] = {}

    def is_over(self, attempt: Attempt) -> bool:
        """Whether a request has been overtaken by its own abort, or by a later decision of its leader."""
        return attempt.number <= self._decided.get(attempt.leader, -1)

    def grant(self, attempt: Attempt, claims: Sequence[LockClaim], versions: dict[int, int]) -> bool:
        """Grant all of the claims, or none."""
        wanted = {claim.variable: claim for claim in claims}
        if any(versions[claim.variable] != claim.version for claim in claims) or any(
            other.variable in wanted and not other.value == wanted[other.variable].value == READ
            for holder in self.held.values()
            for other in holder
        ):
            return False
        self.held[attempt] = claims
        return True

    def release(self, attempt: Attempt) -> list[LockClaim]:
        """End an attempt. Returns the writes that it held."""
        self._decided[attempt.leader] = max(attempt.number, self._decided.get(attempt.leader, -1))
        return [claim for claim in self.held.pop(attempt, ()) if claim.value != READ]


class RequestTree(NamedTuple):
    """What is asked of one host, and of those that it is to pass the request on to."""

    host: int
    claims: list[LockClaim]
    children: list["RequestTree"]

    def bare(self) -> "RequestTree":
        return RequestTree(self.host, [], [child.bare() for child in self.children])


class Request(NamedTuple):
    attempt: Attempt
    gain: Gain
    tree: RequestTree


class Commit(NamedTuple):
    time: float
    gain: Gain
    claims: list[LockClaim]


@dataclass
class _Relay:
    """Whom to answer once so many more hosts, this one included, have granted a request."""

    parent: int
    waiting: int


class Locking(Agent):
    """One host, as the leader of its groups and as a member of others'. Messages use the problem's indices."""

    def __init__(self, search: GroupSearch, subset: bool, window: float) -> None:
        super().__init__(search.net)
        self.search, self.subset, self.window = search, subset, window
        view = search.view
        self.ids, self.hosts = view.variable_ids.tolist(), view.host.tolist()
        self.index = {variable: index for index, variable in enumerate(self.ids)}
        self.versions = {self.ids[index]: 0 for index in view.own_variables}
        self.first_values = self._news(list(self.versions))
        self.locks, self.commits, self.conflicts = Locks(), list[Commit](), 0
        self.gained, self.locked = 0.0, 0
        self._adjacent, self._parents = neighbours_in(view.graph), breadth_first_parents(view)
        self._passed_on: dict[int, tuple[int, int]] = {}
        self._pool: list[Request] = []
        self._relays: dict[Attempt, _Relay] = {}
        self._open: tuple[Request, list[LockClaim]] | None = None
        self._attempts, self._backoff, self._sleeping = 0, SHORTEST_BACKOFF, False

    def on_start(self) -> None:
        self._publish(self.first_values)
        self._sleep(FIRST_WAIT)

    def on_message(self, sender: int, kind: str, payload: Any) -> None:
        match kind:
            case "value":
                self._on_values(sender, *payload)
            case "lock":
                self._on_request(sender, payload)
            case "accept":
                self._on_accept(payload)
            case "refuse":
                self._on_refuse(*payload)
            case "commit" | "unlock":
                self._on_decision(kind, *payload)

    def on_timer(self, tag: Any) -> None:
        if tag == "wake":
            self._wake()
        else:
            self._answer_pool()

    # Values

    def _news(self, variables: list[int]) -> list[News]:
        return [(v, self.versions[v], int(self.search.values[self.index[v]])) for v in variables]

    def _publish(self, news: list[News]) -> None:
        self._on_values(self.me, news, self.search.criterion.radius + 1)

    def _on_values(self, sender: int, news: list[News], hops: int) -> None:
        # A notice that came the long way round has fewer hops left, so the same one may have to go on again.
        fresh = [(v, version, value) for v, version, value in news if (version, hops) > self._passed_on.get(v, (-1, 0))]
        self._passed_on.update((variable, (version, hops)) for variable, version, _ in fresh)
        for host in self.neighbours if fresh and hops else ():
            if host != sender:
                self.send(host, "value", (fresh, hops - 1))
        self._learn(news)

    def _learn(self, news: list[News]) -> None:
        newer = [item for item in news if item[0] in self.index and item[1] > self.versions.get(item[0], -1)]
        for variable, version, value in newer:
            size = self.search.view.graph.size[self.index[variable]]
            require(0 <= value < size, "it holds a value outside its variable's domain")
            self.versions[variable], self.search.values[self.index[variable]] = version, value
        if newer and self._open and any(self.versions[c.variable] != c.version for c in self._open[1]):
            self._abort()
        elif newer:
            self._sleep(1)

    # Leading

    def _sleep(self, longest: int) -> None:
        if not (self._sleeping or self._open) and len(self.search.groups.leader):
            self._sleeping = True
            self.set_timer(self.random.randint(1, longest), "wake")

    def _wake(self) -> None:
        """Ask for the locks of the best move of all own groups, if there is one."""
        self._sleeping, search = False, self.search
        if len(self.versions) < len(self.ids):
            return  # the missing values will wake this host again
        search.solve(search.stale())
        mended, saved = search.best.mended, search.best.saved
        if len(gainful := search.gainful()):
            group = gainful[np.lexsort((-saved[gainful], -mended[gainful]))[0]]
            claims, self._attempts = self._claims(group), self._attempts + 1
            gain = float(mended[group]), float(saved[group])
            self._open = Request(Attempt(self.me, self._attempts), gain, self._tree(claims)), claims
            self._on_request(self.me, self._open[0])

    def _claims(self, group: int) -> list[LockClaim]:
        members, values = (column.tolist() for column in self.search.move(group))
        changes = {v: value for v, value in zip(members, values, strict=True) if value != self.search.values[v]}
        core = list(changes) if self.subset else members
        locked = sorted(set(core).union(*map(self._adjacent, core)))
        return [LockClaim(self.ids[v], self.versions[self.ids[v]], changes.get(v, READ)) for v in locked]

    def _tree(self, claims: list[LockClaim]) -> RequestTree:
        trees = {self.me: RequestTree(self.me, [], [])}

        def branch(host: int) -> RequestTree:
            if host not in trees:
                trees[host] = RequestTree(host, [], [])
                branch(self._parents[host]).children.append(trees[host])
            return trees[host]

        for claim in claims:
            branch(self.hosts[self.index[claim.variable]]).claims.append(claim)
        return trees[self.me]

    def _commit(self) -> None:
        assert self._open
        (request, claims), self._open, self._backoff = self._open, None, SHORTEST_BACKOFF
        self.commits.append(Commit(self.now, request.gain, claims))
        self.gained, self.locked = self.gained + request.gain[1], self.locked + len(claims)
        self._on_decision("commit", request.attempt, request.tree.bare())
        self._learn([(c.variable, c.version + 1, c.value) for c in claims if c.value != READ])
        self._sleep(1)

    def _abort(self) -> None:
        assert self._open
        (request, _), self._open, self.conflicts = self._open, None, self.conflicts + 1
        self._on_decision("unlock", request.attempt, request.tree.bare())
        self._sleep(self._backoff)
        self._backoff = min(2 * self._backoff, LONGEST_BACKOFF)

    # Being locked

    def _on_request(self, sender: int, request: Request) -> None:
        if self.locks.is_over(request.attempt):
            return
        self._relays[request.attempt] = _Relay(sender, 1 + len(request.tree.children))
        if self.window and request.tree.claims:
            if not self._pool:
                self.set_timer(self.window, "pool")
            self._pool.append(request)
        else:
            self._answer(request)
        if request.attempt in self._relays:  # not refused yet
            for child in request.tree.children:
                self.send(child.host, "lock", request._replace(tree=child))

    def _answer_pool(self) -> None:
        pool, self._pool = self._pool, []
        for request in sorted(pool, key=lambda request: (request.gain, request.attempt), reverse=True):
            if not self.locks.is_over(request.attempt):
                self._answer(request)

    def _answer(self, request: Request) -> None:
        claims = request.tree.claims
        if self.locks.grant(request.attempt, claims, self.versions):
            self._on_accept(request.attempt)
        else:
            outdated = [claim.variable for claim in claims if claim.version != self.versions[claim.variable]]
            self._on_refuse(request.attempt, self._news(outdated))

    def _on_accept(self, attempt: Attempt) -> None:
        if relay := self._relays.get(attempt):
            relay.waiting -= 1
            if not relay.waiting and attempt.leader == self.me:
                self._commit()
            elif not relay.waiting:
                self.send(self._relays.pop(attempt).parent, "accept", attempt)

    def _on_refuse(self, attempt: Attempt, news: list[News]) -> None:
        relay = self._relays.pop(attempt, None)
        if relay and attempt.leader == self.me:
            self._abort()
            self._learn(news)
        elif relay:
            self.send(relay.parent, "refuse", (attempt, news))

    def _on_decision(self, kind: str, attempt: Attempt, tree: RequestTree) -> None:
        for child in tree.children:
            self.send(child.host, kind, (attempt, child))
        self._relays.pop(attempt, None)
        writes = self.locks.release(attempt)
        if kind == "commit" and writes:
            self._publish([(claim.variable, claim.version + 1, claim.value) for claim in writes])
