"""What the members of an epoch agree on before they solve: who is absent, and which shared constraints are in force.

Owners edit their copies of a shared constraint at different times, so it can have several *forms* at once. The first
agent gets a report from every member, with the forms' digests and values but not their entries, and decides for all.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

Variable = tuple[str, str]  # its owner and its name
Values = tuple[str, ...]  # as text, by which agents match them
FormId = tuple[str, bytes]  # the constraint's name, and a digest
Stamp = tuple[int, int, str]  # an epoch's counter, a plan's number in it, and a digest of the epoch and its members

NEVER_AGREED: Stamp = (-1, 0, "")


class MemberReport(NamedTuple):
    """What one member knows. It holds its owner's latest `edits`, the forms `in_force`, and perhaps those before."""

    listed: set[str]  # its neighbours
    unlisted: set[str]  # those that it has struck off since its last line
    known: set[str]  # the members and the absent of its last line
    forms: dict[FormId, dict[Variable, Values]]
    edits: set[FormId]
    in_force: dict[FormId, int]  # with the counter of the epoch in which each took force
    domains: dict[Variable, Values]  # the latest of its own variables in those forms
    values: dict[Variable, tuple[Stamp, str]]  # of others' variables, as last agreed


class Agreement(NamedTuple):
    """For one member. An absent agent's variable has one value in `domains`, at which it is held."""

    absent: list[str]
    in_force: dict[FormId, int]
    domains: dict[Variable, Values]
    waiting: dict[str, list[str]]  # each edit of the member that is not in force, with whom it waits for


def agree(reports: Mapping[str, MemberReport], counter: int) -> dict[str, Agreement]:
    forms = _Forms(reports)
    chosen, domains = forms.choose()
    absent = _absent(reports, {holder for form in chosen for holder in forms.holders[form]})
    for variable in (variable for variable in domains if variable[0] not in reports):
        domains[variable] = (_held(variable, domains[variable], reports.values()),)
    in_force: dict[str, dict[FormId, int]] = {name: {} for name in reports}
    for form in chosen:
        for holder in forms.present(form):
            in_force[holder][form] = forms.since[form] if form in forms.standing else counter
    return {
        name: Agreement(
            absent, own, {v: domains[v] for form in own for v in forms.scopes[form]}, forms.waits(name, own)
        )
        for name, own in in_force.items()
    }


def _absent(reports: Mapping[str, MemberReport], holders: set[str]) -> list[str]:
    """While a neighbour is missing, so are the earlier members that may be behind it."""
    missing = holders.union(*(report.listed for report in reports.values())) - reports.keys()
    if missing:
        known = set[str]().union(*(report.known for report in reports.values()))
        missing |= known.difference(reports, *(report.unlisted for report in reports.values()))
    return sorted(missing)


def _held(variable: Variable, values: Values, reports: Iterable[MemberReport]) -> str:
    agreed = [report.values[variable] for report in reports if variable in report.values]
    return max((each for each in agreed if each[1] in values), default=(NEVER_AGREED, values[0]))[1]


class _Forms:
    """A form is `standing` if it is in force at some member, and all its holders that are members still have it."""

    def __init__(self, reports: Mapping[str, MemberReport]) -> None:
        self._reports = reports
        self.scopes = {form: scope for report in reports.values() for form, scope in report.forms.items()}
        self.holders = {form: {owner for owner, _ in scope} for form, scope in self.scopes.items()}
        self._edit = {(name, form[0]): form for name, report in reports.items() for form in report.edits}
        self.since = dict(sorted((pair for r in reports.values() for pair in r.in_force.items()), key=lambda p: p[1]))
        self.standing, taken = dict[FormId, None](), set[tuple[str, str]]()
        for form in sorted(self.since, key=lambda form: (-self.since[form], form)):
            if all(form in reports[holder].forms for holder in self.present(form)) and not taken & self._slots(form):
                self.standing[form] = None
                taken |= self._slots(form)

    def present(self, form: FormId) -> set[str]:
        return self.holders[form] & self._reports.keys()

    def _slots(self, form: FormId) -> set[tuple[str, str]]:
        """An agent has one constraint of each name. Agents that do not share it may use the name for another."""
        return {(holder, form[0]) for holder in self.present(form)}

    def choose(self) -> tuple[list[FormId], dict[Variable, Values]]:
        """An edit that would leave a variable without values waits until its other constraints have been edited too."""
        offered = {form for form in self._edit.values() if not self._lacking(form)}
        while True:
            chosen, domains = self._in_force(offered), dict[Variable, Values]()
            for form in chosen:
                for variable, values in self.scopes[form].items():
                    domains[variable] = _common(domains.get(variable, values), values)
            if (empty := min((variable for variable in domains if not domains[variable]), default=None)) is None:
                break
            on_it = [form for form in chosen if empty in self.scopes[form]]
            if new := {form for form in on_it if form not in self.standing}:
                offered -= new
            else:  # only after some agent has lost its state
                offered.discard(oldest := min(on_it, key=lambda form: (self.since[form], form)))
                del self.standing[oldest]
        for report in self._reports.values():
            for variable in report.domains.keys() & domains.keys():
                domains[variable] = _common(report.domains[variable], domains[variable]) or domains[variable]
        return chosen, domains

    def _in_force(self, offered: set[FormId]) -> list[FormId]:
        """A standing form stays until each of its holders has removed it, or has an edit that takes force."""
        while True:
            replaced = {slot for form in offered for slot in self._slots(form)}
            kept = [
                form
                for form in self.standing
                if form not in offered
                and (self._away(form) or any(slot in self._edit and slot not in replaced for slot in self._slots(form)))
            ]
            taken = {slot for form in kept for slot in self._slots(form)}
            if not (blocked := {form for form in offered if taken & self._slots(form)}):
                return sorted([*kept, *offered])
            offered = offered - blocked

    def _lacking(self, edit: FormId) -> set[str]:
        return {holder for holder in self.holders[edit] if self._edit.get((holder, edit[0])) != edit}

    def _away(self, form: FormId) -> set[str]:
        """Its absent holders. One that no other holder lists has left for good, and has no say."""
        listed = set[str]().union(*(self._reports[holder].listed for holder in self.present(form)))
        return (self.holders[form] & listed) - self._reports.keys()

    def waits(self, member: str, in_force: Iterable[FormId]) -> dict[str, list[str]]:
        waiting = defaultdict[str, set[str]](set)
        edits = self._reports[member].edits
        for edit in edits.difference(in_force):
            waiting[edit[0]] |= self._lacking(edit)
        for form in set(in_force) - edits:
            own = self._edit.get((member, form[0]))
            others = {h for h, name in self._slots(form) if self._edit.get((h, name)) not in (None, own)}
            waiting[form[0]] |= others | self._away(form)
        return {name: sorted(waiting[name]) for name in sorted(waiting)}


def _common(values: Values, others: Values) -> Values:
    return values if values == others else tuple(filter(set(others).__contains__, values))
