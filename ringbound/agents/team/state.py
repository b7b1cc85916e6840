"""What a live agent carries from one epoch to the next, and keeps in its folder for a restart."""

import hashlib
import json
import logging
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ringbound.agents.network.folder import Folder
from ringbound.agents.network.local_problem import LocalProblem, Places
from ringbound.agents.team.agreement import NEVER_AGREED, Agreement, FormId, MemberReport, Stamp, Values, Variable
from ringbound.agents.team.forms import Form, as_text
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.files import atomic_write
from ringbound.engine.problem import Problem
from ringbound.semiring import MAX_SUM, MIN_SUM

STATE_FILE, FORMAT, VERSION = "state.json", "ringbound live agent", 1


class EpochProblem(NamedTuple):
    """An agent's local problem in one epoch, with values as text and the plan in force as its initial values."""

    local: LocalProblem
    variables: dict[str, Variable]  # what its names stand for, apart from held variables
    own: Mapping[Variable, Sequence[Hashable]]  # with their real values
    notes: list[str]


class AgentState:
    """One epoch calls `edit`, `catch_up`, `report` and `adopt`, and then `propose` and `commit` for each plan.

    All members hold a plan as `proposed` before any commits it. So if an epoch ends in between, they can catch up.
    """

    def __init__(self, name: str) -> None:
        self.name, self.counter, self.stamp = name, 0, NEVER_AGREED
        self.values: dict[Variable, tuple[Stamp, str]] = {}
        self._proposed: tuple[Stamp, Mapping[Variable, str]] = NEVER_AGREED, {}
        self._objective: list[str] | None = None
        self._in_force, self._forms = dict[FormId, int](), dict[FormId, Form]()  # the second also has those before
        self._private: dict[str, Form] = {}
        self._known, self._listed = set[str](), set[str]()
        self._folder: Folder | None = None

    def edit(self, folder: Folder) -> None:
        """Take the owner's latest problem. At a fresh start, its shared constraints count as in force."""
        if folder is self._folder:
            return
        problem, forms = folder.problem, list(Form.all_of(folder.local))
        self._folder, variables = folder, list(zip(folder.owners, problem.variables, strict=True))
        self._edits = {form.id: form for form in forms if len(form.holders) > 1}
        self._private_edits = [form for form in forms if len(form.holders) <= 1]
        self._domains = {variables[v]: problem.domain(v) for v in folder.local.own_variables}
        given = enumerate([] if problem.initial is None else problem.initial.tolist())
        self._initial = {variables[v]: (NEVER_AGREED, as_text(problem.domain(v))[k]) for v, k in given if k >= 0}
        if self._objective != (objective := [problem.sense, problem.semiring.name if problem.semiring else "sums"]):
            self._objective, self._private = objective, {}  # entries of another objective mean something else
            self._in_force, self._forms = dict.fromkeys(self._edits, 0), dict(self._edits)

    def catch_up(self, stamps: set[Stamp]) -> None:
        """These are the latest plans that any member has committed."""
        if self._proposed[0] in stamps:
            self.commit()

    def report(self) -> MemberReport:
        assert self._folder is not None
        forms, listed = (
            {key: form.values for key, form in (self._forms | self._edits).items()},
            {*self._folder.neighbours},
        )
        shared, values = {variable for scope in forms.values() for variable in scope}, self._initial | self.values
        domains = {variable: as_text(self._domains[variable]) for variable in shared & self._domains.keys()}
        others = {variable: values[variable] for variable in shared & values.keys() if variable[0] != self.name}
        return MemberReport(
            listed, self._listed - listed, self._known, forms, set(self._edits), self._in_force, domains, others
        )

    def adopt(self, agreement: Agreement, counter: int) -> EpochProblem:
        held = self._forms | self._edits
        shared = [held[form] for form in agreement.in_force]
        self._in_force, self.counter = agreement.in_force, max(self.counter, counter)
        self._forms |= {form.id: form for form in shared}
        domains = {variable: as_text(domain) for variable, domain in self._domains.items()} | agreement.domains
        earlier, self._private, notes, taken = self._private, {}, [], {form.name for form in shared}
        for edit in (edit for edit in self._private_edits if edit.name not in taken):
            if (form := next((f for f in (edit, earlier.get(edit.name)) if f and f.covers(domains)), None)) is not None:
                self._private[form.name] = form
            if form is not edit:
                notes.append(f"The change to {edit.name!r} waits until shared constraints allow its new values.")
        real: dict[Variable, dict[str, Hashable]] = {variable: {} for variable in domains if variable[0] == self.name}
        for variable, domain in (
            pair for each in (*(f.domains for f in shared), self._domains) for pair in each.items()
        ):
            if variable in real:
                real[variable] |= dict(zip(as_text(domain), domain, strict=True))
        own = {variable: [values[text] for text in domains[variable]] for variable, values in real.items()}
        return EpochProblem(*self._problem([*self._private.values(), *shared], domains, agreement.absent), own, notes)

    def propose(self, stamp: Stamp, plan: Mapping[Variable, str]) -> None:
        self._proposed = stamp, plan

    def commit(self) -> None:
        stamp, plan = self._proposed
        self.values |= {variable: (stamp, value) for variable, value in plan.items()}
        self.stamp = stamp

    def confirm(self, team: set[str]) -> None:
        """The epoch has given a line, so every member has the forms in force, and all else can be forgotten."""
        assert self._folder is not None
        self._forms = {form: self._forms[form] for form in self._in_force}
        used = {variable for form in (self._forms | self._edits).values() for variable in form.domains}
        self.values = {v: value for v, value in self.values.items() if v in used or v in self._domains}
        self._known, self._listed = team, set(self._folder.neighbours)

    def _problem(
        self, forms: list[Form], domains: Mapping[Variable, Values], absent: Sequence[str]
    ) -> tuple[LocalProblem, dict[str, Variable]]:
        """A name includes the owner, since a variable that changes hands is two for a while.

        A table is cut down to an absent agent's values. A diagram gets a variable of its own for each, with one value.
        """
        assert self._folder is not None
        given, places, away = self._folder.problem, self._folder.places, set(absent)
        variables = {_label(variable): variable for variable in domains if variable[0] not in away}
        owners, values = [owner for owner, _ in variables.values()], [domains[v] for v in variables.values()]
        index, tables, diagrams = {label: k for k, label in enumerate(variables)}, {}, []
        semiring = given.semiring or (MIN_SUM if given.sense == "min" else MAX_SUM)
        for form in forms:
            if isinstance(content := form.over(domains), Layers):
                labels = [_label(variable) + f"\1{form.name}" * (variable[0] in away) for variable in form.domains]
                for label, variable in zip(labels, form.domains, strict=True):
                    if label not in index:
                        index[label] = len(index)
                        owners.append(min(form.holders - away))
                        values.append(domains[variable])
                diagrams.append(Diagram([index[label] for label in labels], content, semiring, form.name))
            else:
                scope = [index[_label(variable)] for variable in form.domains if variable[0] not in away]
                tables[form.name] = scope, content.reshape([len(values[k]) for k in scope])
        planned, initial = self._initial | self.values, [0] * len(index)
        for k, variable in enumerate(variables.values()):
            text = planned[variable][1] if variable in planned else None
            initial[k] = values[k].index(text) if text in values[k] else -1
        details = {key: getattr(given, key) for key in ("sense", "cap", "name", "semiring")}
        details |= {"names": list(index), "domains": values, "factor_names": list(tables), "diagrams": diagrams}
        start = _completed(initial, list(tables.values()), [owner == self.name for owner in owners], given.sense)
        problem = Problem.from_tables(list(map(len, values)), tables.values(), initial=start, **details)
        own_places = {_label((self.name, name)): place for name, place in places.variables.items()}
        return LocalProblem(self.name, problem, owners, Places(places.agent, own_places, places.constraints)), variables

    def save(self, folder: Path) -> None:
        content = {
            "format": FORMAT,
            "version": VERSION,
            "agent": self.name,
            "counter": self.counter,
            "stamp": self.stamp,
            "objective": self._objective,
            "known": sorted(self._known),
            "listed": sorted(self._listed),
            "values": [[*variable, value, stamp] for variable, (stamp, value) in self.values.items()],
            "constraints": [form.stored | {"since": self._in_force.get(key)} for key, form in self._forms.items()],
        }
        with atomic_write(folder / STATE_FILE) as file:
            file.write(json.dumps(content | {"digest": _digest(content)}).encode() + b"\n")

    @classmethod
    def load(cls, folder: Path, name: str) -> Self:
        """A state that cannot be used gets a note, and the agent starts afresh."""
        file = folder / STATE_FILE
        try:
            content = json.loads(file.read_bytes())
            if content["format"] == FORMAT and content["version"] != VERSION:
                why = f"this Ringbound reads states of version {VERSION} only"
            elif content.pop("digest") != _digest(content):
                why = "it is damaged"
            elif content["agent"] != name:
                why = f"it is the state of agent {content['agent']!r}"
            else:
                return cls(name)._restored(content)
        except FileNotFoundError:
            return cls(name)
        except OSError as error:
            why = f"it cannot be read: {error.strerror}"
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            why = "it is damaged"
        logging.getLogger("ringbound").warning(f"note: {file}: {why}, so agent {name} starts afresh")
        return cls(name)

    def _restored(self, content: Mapping[str, Any]) -> Self:
        def stamp(counter: int, number: int, epoch: str) -> Stamp:
            return int(counter), int(number), str(epoch)

        self.counter, self.stamp = int(content["counter"]), stamp(*content["stamp"])
        self._objective = content["objective"]
        self._known, self._listed = set(map(str, content["known"])), set(map(str, content["listed"]))
        self.values = {(owner, name): (stamp(*agreed), value) for owner, name, value, agreed in content["values"]}
        for stored in content["constraints"]:
            form = Form.from_stored(stored)
            self._forms[form.id] = form
            if stored["since"] is not None:
                self._in_force[form.id] = int(stored["since"])
        return self


def _digest(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _label(variable: Variable) -> str:
    return f"{variable[1]}\1{variable[0]}"


def _completed(plan: list[int], tables: list[tuple[list[int], Any]], own: list[bool], sense: str) -> Any:
    """Own variables without a value take their best in turn, in the tables whose other variables have one."""
    on_gaps: dict[int, list[tuple[list[int], Any]]] = {v: [] for v, value in enumerate(plan) if value < 0 and own[v]}
    for scope, table in tables:
        for variable in on_gaps.keys() & scope:
            on_gaps[variable].append((scope, table))
    for variable, its_tables in on_gaps.items():
        rows = [
            table[tuple(slice(None) if v == variable else plan[v] for v in scope)]
            for scope, table in its_tables
            if all(v == variable or plan[v] >= 0 for v in scope)
        ]
        plan[variable] = int(np.argmin(sum(rows) * (1 if sense == "min" else -1)))
    return np.where(own, plan, -1)
