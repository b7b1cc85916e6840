"""All that one agent knows before a run, and dealing a whole problem out in that form."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ringbound.agents.network.addresses import Address, free_addresses
from ringbound.agents.network.keys import new_secret, public_key
from ringbound.agents.network.shares import constraint_names, in_pieces, restricted, scopes
from ringbound.agents.protocols.routing import contacts_of
from ringbound.agents.transport.splitting import agents_of
from ringbound.engine.problem import Problem
from ringbound.errors import UsageError, unknown_name
from ringbound.formats.writing import fitted


class Neighbour(NamedTuple):
    """`variables` are those of its variables that this agent's constraints name."""

    address: Address
    key: bytes
    variables: Sequence[str]


@dataclass(frozen=True)
class Places:
    """Where an agent and its variables and constraints stood in a whole problem, so that ties fall as they do there."""

    agent: int | None = None
    variables: Mapping[str, int] = field(default_factory=dict)
    constraints: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Folder:
    """The agent owns every variable of `problem` that no neighbour does."""

    name: str
    address: Address
    secret: bytes = field(repr=False)
    neighbours: Mapping[str, Neighbour]
    problem: Problem
    places: Places = Places()

    def __post_init__(self) -> None:
        problem, keys = self.problem, [public_key(self.secret), *(n.key for n in self.neighbours.values())]
        if self.name in self.neighbours:
            raise UsageError(f"agent {self.name} is among its own neighbours")
        if len(set(keys)) < len(keys):
            raise UsageError(f"agent {self.name} and each of its neighbours need keys of their own")
        if self.name not in self.owners:
            raise UsageError(f"agent {self.name} has no variable of its own")
        names = constraint_names(problem)
        for name in (name for name, count in Counter(names).items() if count > 1):
            raise UsageError(f"two constraints are called {name!r}; agents tell constraints by their names")
        for name in (name for name, held in zip(names, self.holders, strict=True) if self.name not in held):
            raise UsageError(f"constraint {name!r} has no variable of agent {self.name}, so it is not for this agent")

    @cached_property
    def owners(self) -> list[str]:
        """Of each variable."""
        owners = dict.fromkeys(self.problem.variables, self.name)
        for name, neighbour in self.neighbours.items():
            for variable in neighbour.variables:
                if variable not in owners:
                    raise UsageError(f"neighbour {name}: {unknown_name('variable', variable, owners)}")
                if owners[variable] not in (self.name, name):
                    raise UsageError(f"variable {variable!r} is given to both {owners[variable]} and {name}")
                owners[variable] = name
        return list(owners.values())

    @cached_property
    def holders(self) -> list[set[str]]:
        """The agents of each constraint."""
        return [{self.owners[variable] for variable in scope} or {self.name} for scope in scopes(self.problem)]

    @cached_property
    def own_variables(self) -> list[int]:
        return [variable for variable, owner in enumerate(self.owners) if owner == self.name]

    @cached_property
    def counted_factors(self) -> list[int]:
        """The constraints that this agent counts in a total: those of whose holders its name comes first."""
        return [factor for factor, holders in enumerate(self.holders) if min(holders) == self.name]


def agent_names(problem: Problem) -> list[str]:
    """Of those that own a variable."""
    known = problem.variables if problem.agents is None else problem.agents
    return [known[agent] for agent in agents_of(problem)[0].tolist()]


def deal(problem: Problem, addresses: Mapping[str, Address] | None = None) -> list[Folder]:
    """A folder for each agent, with new keys. By default the agents get free ports on this machine."""
    problem = in_pieces(problem)
    names, host = agent_names(problem), agents_of(problem)[1].tolist()
    if not names or len(set(names)) < len(names):
        raise UsageError("two agents have the same name" if names else "a problem without variables has no agents")
    addresses = addresses or dict(zip(names, free_addresses(len(names)), strict=True))
    secrets, constraints = [new_secret() for _ in names], fitted(constraint_names(problem), "(?!)", "names", [])
    keys = list(map(public_key, secrets))
    known, held = [set[int]() for _ in names], [list[int]() for _ in names]
    for variable, me in enumerate(host):
        known[me].add(variable)
    for factor, scope in enumerate(scopes(problem)):
        for me in {host[variable] for variable in scope} or {0}:
            known[me].update(scope)
            held[me].append(factor)

    folders = []
    for me, contacts in enumerate(contacts_of([sorted({host[v] for v in vs} - {me}) for me, vs in enumerate(known)])):
        variables, of = sorted(known[me]), {other: list[str]() for other in (me, *contacts)}
        for variable in variables:
            of[host[variable]].append(problem.variables[variable])
        own = restricted(problem, variables, held[me], constraints)
        if own.initial is not None:
            own = replace(own, initial=np.where([host[v] == me for v in variables], own.initial, -1))
        places = Places(
            me, {problem.variables[v]: v for v in variables if host[v] == me}, {constraints[f]: f for f in held[me]}
        )
        neighbours = {names[other]: Neighbour(addresses[names[other]], keys[other], of[other]) for other in contacts}
        folders.append(Folder(names[me], addresses[names[me]], secrets[me], neighbours, own, places))
    return folders
