"""How agents that know only their neighbours find the tree behind totals, and the way to everyone else."""

import itertools

import numpy as np

from ringbound.agents.transport.messaging import Channel, Messenger
from ringbound.engine.arrays import Array
from ringbound.engine.patterns.received import require
from ringbound.errors import UsageError

FULL_TABLE = 500  # routes; without a limit, n agents could need n * n


class Router:
    """One agent's routing table. The agents and their `contacts` make a connected graph."""

    def __init__(self, link: Messenger, contacts: list[int]) -> None:
        self._link, self._contacts = link, contacts
        self._shortest = {host: host for host in contacts}
        self._below: dict[int, Array] = {}  # the agents in each child's subtree, sorted
        self._neighbours_only = False
        self._hops, self._farthest = 1, contacts

    def next_hop(self, host: int) -> int:
        """A shortest way if one is known, else along the tree."""
        if host in self._shortest:
            return self._shortest[host]
        if self._neighbours_only:
            raise UsageError(f"an algorithm that is registered as neighbours_only sends to the far agent {host}")
        for child, agents in self._below.items():
            if agents[min(int(agents.searchsorted(host)), len(agents) - 1)] == host:
                return child
        assert self._link.parent is not None, "every agent is below agent 0"
        return self._link.parent

    def join_tree(self, neighbours_only: bool = False) -> None:
        """Agent 0 starts a wave. An agent's parent is whoever reaches it first, and its echo names its subtree.

        With `neighbours_only` the echo is empty. No message then grows with the team, and none can be passed on.
        """
        self._neighbours_only = neighbours_only
        link, channel = self._link, self._link.channel("tree")
        link.parent = link.take(channel)[0] if link.me else None
        others = [host for host in self._contacts if host != link.parent]
        for host in others:
            link.post(host, channel, None)
        answers: dict[int, Array | None] = {}

        def hear(sender: int, answer: Array | None) -> bool:
            answers[sender] = answer
            return len(answers) == len(others)

        if others:
            link.take_until(channel, hear)
        self._echo(channel, answers)

    def join_shallow_tree(self, agents: int) -> None:
        """The same in rounds, whatever the delays: an agent's parent is its lowest contact that is nearer to agent 0.

        In each round an agent tells its contacts that it has not been reached, or else for the last time, by whom.
        """
        link, channel = self._link, self._link.channel("tree")
        parents: dict[int, int] = {}
        rounds = itertools.count()
        while link.me and not parents:
            require(next(rounds) <= agents, "it is never reached by the tree")
            for host in self._contacts:
                link.send(host, "tree", None, "reached")
            parents = {h: p for h in self._contacts if (p := link.receive(h, "tree", "reached")) is not None}
        link.parent = min(parents, default=None)
        for host in self._contacts:
            link.send(host, "tree", link.me if link.parent is None else link.parent, "reached")
        for host in self._contacts:
            for _ in range(agents + 1):
                if parents.get(host) is not None:
                    break
                parents[host] = link.receive(host, "tree", "reached")
            require(parents[host] is not None, "it is never reached by the tree")
        self._echo(channel, dict(link.take(channel) for parent in parents.values() if parent == link.me))

    def _echo(self, channel: Channel, answers: dict[int, Array | None]) -> None:
        link = self._link
        self._below = {host: below for host in self._contacts if (below := answers.get(host)) is not None}
        link.children = list(self._below)
        if link.parent is not None:
            own = np.array([] if self._neighbours_only else [link.me], np.int32)
            link.post(link.parent, channel, np.sort(np.concatenate([own, *self._below.values()])))
        link.broadcast("tree", None)  # now every agent can pass messages on

    def learn(self, hops: int) -> None:
        """Learn shortest ways to the agents within so many hops. In each round, agents name whom they newly know."""
        link = self._link
        for _ in range(self._hops, hops):
            for host in self._contacts:
                link.send(host, "routes", self._farthest)
            heard = {other: host for host in self._contacts for other in link.receive(host, "routes")}
            self._farthest = [other for other in heard if other not in self._shortest and other != link.me]
            self._shortest.update((other, heard[other]) for other in self._farthest)
            self._hops += 1

    def learn_ways_to(self, hosts: set[int]) -> None:
        """Learn until every agent has shortest ways to its `hosts`, or some agent's table is full."""
        while True:
            own = bool(hosts - self._shortest.keys()), len(self._shortest)
            missing, largest = self._link.total("routes", own, lambda a, b: (a[0] or b[0], max(a[1], b[1])))
            if not missing or largest >= FULL_TABLE:
                return
            self.learn(self._hops + 1)


def contacts_of(neighbours: list[list[int]]) -> list[list[int]]:
    """Each agent's neighbours. So that totals reach everyone, agent 0 also has the lowest of each other component."""
    contacts, reached = [list(row) for row in neighbours], set[int]()
    for lowest in range(len(neighbours)):
        if lowest in reached:
            continue
        frontier = {lowest}
        while frontier:
            reached |= frontier
            frontier = {other for host in frontier for other in neighbours[host]} - reached
        if lowest:
            contacts[0].append(lowest)
            contacts[lowest].append(0)
    return contacts
