"""How soon a live team of six processes shows a changed cost and a death, on the Wi-Fi problem, and its cost at rest.

    python benchmarks/live.py [ALGORITHM] [rest]

A change counts from when the file has been written until every agent has printed a plan that is priced with it. Changes
come while the team is still at work. With `rest`, it first waits for the team to rest, and reads Linux's count of the
processes' time.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from rings_problems import wifi

from ringbound import Model, load, save
from ringbound.agents.network.folder import deal
from ringbound.agents.network.storage import write_folders

TIMEOUT, CHANGES, RISE = 4, 3, 10**6


def seconds_until(holds, lines, patience=120):
    """Until the latest lines of these agents have one version, and all hold."""
    began = time.monotonic()
    while True:
        latest = [own[-1] for own in lines if own]
        if len(latest) == len(lines) and all(map(holds, latest)) and len({x["version"] for x in latest}) == 1:
            return time.monotonic() - began
        assert time.monotonic() < began + patience and not any(line["stopped"] == "failed" for line in latest), latest
        time.sleep(0.01)


def processor_seconds(processes):
    fields = (Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split() for process in processes)
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def main(options, rest):
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        paths, processes, lines = write_folders(deal(wifi(1)), folder), [], []
        for path in paths:
            command = [sys.executable, "-m", "ringbound", "agent", path, "--live", "--json", f"--timeout={TIMEOUT}"]
            process = stack.enter_context(subprocess.Popen([*command, *options], stdout=subprocess.PIPE, text=True))
            stack.callback(process.kill)
            processes.append(process), lines.append([])
            threading.Thread(target=lines[-1].extend, args=(map(json.loads, process.stdout),), daemon=True).start()
        seconds = seconds_until(lambda line: not line["absent"] and line["iterations"], lines)
        print(f"{lines[0][-1]['algorithm']}, {len(paths)} agents: first iteration after {seconds:.1f} s", flush=True)
        if rest:
            seconds += seconds_until(lambda line: line["stopped"], lines, patience=900)
            last, before = lines[0][-1], processor_seconds(processes)
            print(f"rests after {seconds:.1f} s, {last['iterations']} iterations: {last['value']} / {last['bound']}")
            time.sleep(5)
            print(f"at rest: {(processor_seconds(processes) - before) / 5 / len(paths):.1%} of a core for each agent")

        for number, path in enumerate(paths[:CHANGES], 1):
            problem = load(path / "problem.yaml")
            name, model = next(n for n in problem.factor_names if n.startswith("noise")), Model.from_problem(problem)
            model.change(name, problem.table(name) + RISE)
            save(model.problem(), path / "problem.yaml")
            seconds = seconds_until(lambda line, least=number * RISE: line["value"] >= least, lines)
            print(f"a cost changes at {path.name}: {seconds:.2f} s", flush=True)
            time.sleep(1.5)

        processes[0].kill()
        seconds = seconds_until(lambda line: line["absent"] == [paths[0].name], lines[1:])
        print(f"the first agent dies: the timeout of {TIMEOUT} s and {seconds - TIMEOUT:+.2f} s")


if __name__ == "__main__":
    main([f"--algorithm={word}" for word in sys.argv[1:] if word != "rest"], "rest" in sys.argv[1:])
