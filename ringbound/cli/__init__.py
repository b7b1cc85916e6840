"""The command line. Each module here is one command, which parses, calls the library and prints.

Commands import the library inside their function, so that `--help` stays quick.
"""

import atexit
import gc
import importlib
import logging
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ringbound.cli._guarding import guarded
from ringbound.cli._printing import Remarks, patient_streams, remark
from ringbound.engine import interrupts
from ringbound.errors import RingboundError, UsageError, explained

_COMMANDS_BY_JOB = {
    "Solve a problem": ("solve", "explain", "infer"),
    "Check an answer": ("check", "verify", "guarantee"),
    "Make and inspect problems": ("examples", "generate", "convert", "info", "draw"),
    "Study algorithms": ("algorithms", "compare", "prove", "refute", "reproduce"),
    "Deploy on several machines": ("split", "key", "agent", "partition", "compile"),
}


class _CommandsByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job, names in _COMMANDS_BY_JOB.items():
            with formatter.section(job):
                present = (name for name in names if name in self.commands)
                formatter.write_dl([(n.ljust(width), self.commands[n].get_short_help_str(200)) for n in present])


app = typer.Typer(
    cls=_CommandsByJob,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ringbound {version('ringbound')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Distributed constraint optimization with proved error bounds."""


for _name in sorted((module.name for module in pkgutil.iter_modules(__path__)), key=lambda name: name != "solve"):
    if not _name.startswith("_"):
        app.command(_name)(guarded(importlib.import_module(f"{__name__}.{_name}").command))


def main() -> None:
    """Run a command. Exit codes: 0 answered, 1 a check or a run failed, 2 bad input or usage, 130 or 143 stopped."""
    logging.getLogger("ringbound").addHandler(Remarks())
    gc.set_threshold(50_000)  # importing makes few cycles, and searching for them took a tenth of the start
    atexit.register(gc.freeze)  # nor is there anything to gain from a search on the way out
    with interrupts.exiting_on_signals():
        try:
            with patient_streams():
                app(prog_name="ringbound")
        except BrokenPipeError:
            sys.exit(1)
        except (RingboundError, OSError, MemoryError) as error:
            remark(f"error: {explained(error)}")
            sys.exit(2 if isinstance(error, UsageError | OSError) else 1)
