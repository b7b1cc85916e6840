"""Schedule 100 sensors on a field, get an answer with its error bound, change one constraint and solve again."""

import itertools
import math
import random

from ringbound.modelling import Model

rng = random.Random(0)
places = {f"s{index}": (rng.uniform(0, 100), rng.uniform(0, 100)) for index in range(100)}

model = Model("sensor schedule")
for sensor in model.variables(places, ["morning", "evening", "night"]):
    model.add(sensor, {"night": rng.randint(0, 9)}, default=0)  # some see less in the dark
for one, other in itertools.combinations(places, 2):
    overlap = round(15 - math.dist(places[one], places[other]))
    if overlap > 0:
        model.add([one, other], lambda a, b, wasted=overlap: wasted if a == b else 0)
model.require("s0", ["morning", "evening"], name="solar panel")

result = model.solve(time_limit=1)
print(f"{result.value:g} of coverage is wasted, and no schedule wastes less than {result.bound:g}")

model.change("solar panel", ["night"])
result = model.solve(time_limit=1, initial=result)
print(f"with s0 at night: {result.value:g}, and at least {result.bound:g}")
