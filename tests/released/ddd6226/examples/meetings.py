"""Four meetings in one day. Nobody can be in two at once, and people have their wishes."""

from itertools import combinations

from ringbound.modelling import Model

attendees = {
    "budget": ["ann", "bo"],
    "design": ["bo", "cy", "di"],
    "hiring": ["di", "ann"],
    "launch": ["cy", "ann"],
}

model = Model("meetings")
for meeting, people in attendees.items():
    model.variable(meeting, [9, 10, 11, 14, 15], owner=people[0])
for one, other in combinations(attendees, 2):
    if set(attendees[one]) & set(attendees[other]):
        model.require([one, other], lambda a, b: a != b)
model.require(["budget", "hiring"], lambda budget, hiring: budget < hiring)
model.add(["design", "launch"], lambda design, launch: abs(launch - design), name="short wait")
model.add("budget", {9: 4, 10: 1}, default=0, name="not too early")
model.add("hiring", {14: 2, 15: 3}, default=0, name="not too late")
print(model.solve())

# Hiring can now only be in the afternoon.
model.change("not too late", {14: 0, 15: 1}, default=model.forbidden)
print(model.solve())
