"""Running the examples of a page of the manual, and comparing what they print with what the page shows.

A `text` block either lists commands, which are not run, or shows the output of the example before it: all that a
`python` block prints, or what the last line of an `sh` block does. It may also open with its own `$ ringbound ...`.
In shown output a line `...` stands for any lines, and only the figures in `VARYING` may differ.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import threading
from pathlib import Path

from ringbound.algorithms import registry

# Each pattern's group stays, and the rest of its match is passed over.
VARYING = [
    r"(?m)^(run .*, )[\d,.]+(?= s, )",  # how long a run took
    r"(?m)^(\d\. .* \+- .*\S) +[\d.]+$",  # the times in a ranking of algorithms
    r"(?m)^()\d+\.\d+-[0-9a-f]{8}(?=  )",  # the version of a live team's plan
    r"(listens on 127\.0\.0\.1:)\d+",  # a free port
    r"(?m)^(run +qr\+.*\nmetrics +messages )\d+, bytes \d+$",  # what a real agent had sent when its team stopped
]
COMMANDS = re.compile(r"(ringbound|pytest|python|pip|\.ci/run|\.venv/bin/\w+)\s")
TEAM = re.compile(r"(ringbound agent .*\n){2,}")
SHOWN_IN_A_COMMENT = re.compile(r"^ *print\(.*\)  # ([-\d\[({'].*)", re.M)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def run_commands(text, ringbound):
    """What the last command printed."""
    printed = None
    for line in text.replace("\\\n", " ").splitlines():
        if command := re.search(r"(?:^|&& \.venv/bin/)ringbound (.*)", line):
            outcome = ringbound(command[1])
            assert outcome.code == 0, f"{line}\n{outcome.err}"
            printed = outcome.out
    return printed


def run_examples(examples, ringbound, monkeypatch):
    """Yield each block in turn, with what it printed if it is an example."""
    # What a page registers must not leak into other tests.
    monkeypatch.setattr(registry, "_registered", registry.algorithms())
    monkeypatch.setenv("COLUMNS", "80")
    namespace = {"__name__": "example"}
    for number, (language, text) in enumerate(examples):
        assert language in ("python", "sh", "text", "yaml", "json", "xml", "powershell")
        printed = None
        if language == "sh":
            printed = run_commands(text, ringbound)
        elif language == "python":
            script = Path(f"example_{number}.py")
            script.write_text(text, "utf-8")
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(text, script.resolve(), "exec"), namespace)
            printed = stream.getvalue()
        yield language, text, printed


def check_page(page, ringbound, monkeypatch, exempt=()):
    """Run the examples and compare every shown output, but for blocks that start with a text in `exempt`."""
    outputs = []
    for language, text, printed in run_examples(blocks(page), ringbound, monkeypatch):
        if language != "text":
            outputs = [] if printed is None else [printed]
            for line in SHOWN_IN_A_COMMENT.findall(text) if language == "python" else ():
                assert_shown(f"...\n{line}\n...\n", outputs)
        elif text.startswith(tuple(exempt)):
            outputs = []
        elif text.startswith("$ ringbound "):
            command, shown = text.removeprefix("$ ringbound ").split("\n", 1)
            assert_shown(shown, [ringbound(command).out])
        elif COMMANDS.match(text):
            outputs = run_team(text) if TEAM.fullmatch(text) else []
        else:
            assert_shown(text, outputs)


def run_team(text):
    """What each agent prints, when all run at once as processes."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": environment}
    with contextlib.ExitStack() as stack:
        agents = []
        for line in text.splitlines():
            agents.append(stack.enter_context(subprocess.Popen([sys.executable, "-m", *shlex.split(line)], **pipes)))
            stack.callback(agents[-1].kill)
        if "--live" in text:  # they never end, so they are killed once the whole team rests
            stack.callback((deadline := threading.Timer(180, lambda: [agent.kill() for agent in agents])).cancel)
            deadline.start()
            return [next(line for line in a.stdout if "(solved)" in line and "absent" not in line) for a in agents]
        streams = [agent.communicate(timeout=180) for agent in agents]
    assert [agent.returncode for agent in agents] == [0] * len(agents), streams
    return [out for out, _ in streams]


def assert_shown(shown, outputs, varying=VARYING):
    """`shown` is one of the outputs."""
    assert outputs, f"the page shows this, but no example that is run comes before it:\n{shown}"
    lines = _steady(shown, varying).splitlines()
    pattern = "".join(r"(?:.*\n)*" if line == "..." else re.escape(line) + "\n" for line in lines)
    assert any(re.fullmatch(pattern, _steady(printed, varying)) for printed in outputs), (
        f"the page shows\n{shown}\nbut the example prints\n" + "or\n".join(outputs)
    )


def _steady(text, varying):
    text = "".join(line.rstrip() + "\n" for line in text.strip("\n").splitlines())
    for figure in varying:
        text = re.sub(figure, r"\1*", text)
    return text
