"""All that one agent knows before a run, and dealing a whole problem out in that form."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ringbound.agents.network.addresses import Address, free_addresses
from ringbound.agents.network.keys import new_secret, public_key
from ringbound.agents.network.local_problem import LocalProblem, Places, constraint_names, in_pieces, restricted, scopes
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
class Folder:
    """The agent owns every variable of `problem` that no neighbour does."""

    name: str
    address: Address
    secret: bytes = field(repr=False)
    neighbours: Mapping[str, Neighbour]
    problem: Problem
    places: Places = field(default_factory=Places)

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
        for name in (name for name, held in zip(names, self.local.holders, strict=True) if self.name not in held):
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
    def local(self) -> LocalProblem:
        return LocalProblem(self.name, self.problem, self.owners, self.places)

    @property
    def with_owners(self) -> Problem:
        """The problem, stating the owners that hold."""
        agents = list(dict.fromkeys(self.owners))
        return replace(self.problem, agents=agents, owners=np.array(list(map(agents.index, self.owners))))

    @property
    def notes(self) -> list[str]:
        """On owners that the problem states, and that do not hold."""
        owners = _stated_owners(self.problem)
        wrong = [
            (variable, stated, owner)
            for variable, owner in zip(self.problem.variables, self.owners, strict=True)
            if (stated := owners.get(variable, owner)) not in (owner, variable)
        ]
        return [
            f"The problem gives {variable!r} to {stated}, but by agent.yaml it is {owner}'s, and that holds."
            + f" The same goes for {len(wrong) - 1:,} more." * (len(wrong) > 1)
            for variable, stated, owner in wrong[:1]
        ]


def _stated_owners(problem: Problem) -> dict[str, str]:
    if problem.agents is None or problem.owners is None:
        return {}
    return {name: problem.agents[owner] for name, owner in zip(problem.variables, problem.owners, strict=True)}


def fitted_to(neighbours: Mapping[str, Neighbour], problem: Problem, edited: bool) -> dict[str, Neighbour]:
    """The neighbours of an agent whose problem comes from a model.

    A variable that no neighbour is listed with belongs to the one that the model gives it to, if any. Once the model
    has been `edited`, it may lack variables that are listed.
    """
    listed = {variable for neighbour in neighbours.values() for variable in neighbour.variables}
    stated = {variable: owner for variable, owner in _stated_owners(problem).items() if variable not in listed}
    removed = listed.difference(problem.variables) if edited else set()
    found = {}
    for name, neighbour in neighbours.items():
        variables = [*neighbour.variables, *(variable for variable in stated if stated[variable] == name)]
        found[name] = neighbour._replace(variables=[variable for variable in variables if variable not in removed])
    return found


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
