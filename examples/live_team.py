"""A live team of four controllers chooses radio channels through a change, a death and a return.

    python examples/live_team.py [FIGURE.png]

Each controller is a process: `ringbound agent FOLDER --live --json`. The figure needs matplotlib.
"""

import contextlib
import itertools
import json
import math
import random
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from ringbound import Model, load, save

ZONES, COMMAND = ["zone0", "zone1", "zone2", "zone3"], [sys.executable, "-m", "ringbound"]
lines, events = {zone: [] for zone in ZONES}, []


def radios():
    """Access points interfere when they are near each other and on one channel."""
    source, model = random.Random(1), Model("radios")
    places = {f"ap{k}": (k / 20, source.random() / 2) for k in range(20)}
    for name, (x, _) in places.items():
        model.variable(name, [1, 6, 11], owner=ZONES[int(4 * x)])
        model.add(name, [source.randrange(10) for _ in range(3)], name=f"noise_{name}")
    for one, other in itertools.combinations(places, 2):
        if (weight := round(100 * (0.28 - math.dist(places[one], places[other])))) > 0:
            model.add([one, other], lambda a, b, weight=weight: weight * (a == b))
    return model.problem()


def start(team, zone, stack):
    command = [*COMMAND, "agent", team / zone, "--live", "--json", "--timeout", "3"]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(process.terminate)
    read = (json.loads(line) | {"time": time.monotonic()} for line in process.stdout)
    threading.Thread(target=lines[zone].extend, args=(read,), daemon=True).start()
    return process


def watch(event, absent):
    """Wait until the first controller rests on a new answer, without these others."""
    events.append((time.monotonic(), event))
    own = lines[ZONES[0]]
    while not (own and own[-1]["time"] > events[-1][0] and own[-1]["stopped"] and own[-1]["absent"] == absent):
        time.sleep(0.05)
    print(f"{event:7} value {own[-1]['value']:g}, bound {own[-1]['bound']:g}, absent {absent}")
    time.sleep(2.5)


def draw(file):
    import matplotlib.pyplot as plt

    began = lines[ZONES[0]][0]["time"]
    shown = [*lines[ZONES[0]], lines[ZONES[0]][-1] | {"time": time.monotonic()}]
    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    for key, style in (("value", "-"), ("bound", "--")):
        heights = [math.nan if line[key] is None else line[key] for line in shown]
        axes.step([line["time"] - began for line in shown], heights, style, where="post", label=key)
    for moment, event in events[1:]:
        axes.axvline(moment - began, color="grey", linewidth=0.6)
        axes.text(moment - began, 1.02, event, transform=axes.get_xaxis_transform(), ha="center")
    axes.set(xlabel="time (s)", ylabel="cost")
    axes.legend()
    figure.savefig(file, dpi=110)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        team = Path(folder)
        save(radios(), team / "radios.npz")
        subprocess.run([*COMMAND, "split", team / "radios.npz", "-o", team], check=True, stdout=subprocess.DEVNULL)
        processes = [start(team, zone, stack) for zone in ZONES]
        watch("start", [])

        model = Model.from_problem(load(team / "zone1" / "problem.yaml"))
        model.change("noise_ap7", [50, 20, 50])
        save(model.problem(), team / "zone1" / "problem.yaml")
        watch("change", [])

        processes[3].kill()
        watch("death", ["zone3"])

        start(team, "zone3", stack)
        watch("return", [])
        for file in sys.argv[1:]:
            draw(file)
