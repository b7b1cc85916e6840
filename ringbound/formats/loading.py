"""From paths and options to a Problem."""

import contextlib
import copy
from collections.abc import Callable, Mapping

from ringbound.engine.gc_pause import gc_paused
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import Sense
from ringbound.errors import InputError, UsageError, look_up
from ringbound.formats.evidence import mention_unused, observed
from ringbound.formats.hints import hint
from ringbound.formats.limits import SizeLimits
from ringbound.formats.reading import Reading
from ringbound.formats.registry import FORMATS, Format, by_likeness, by_mark, by_suffix, implementation, listed
from ringbound.formats.source import FilePath, Source

_UNKNOWN = f"the format is unknown: neither the name nor the content tells it; give --format {listed(FORMATS)}"


def load(
    path: FilePath,
    *more: FilePath,
    format: str | None = None,
    evidence: FilePath | None = None,
    distribution: FilePath | None = None,
    colors: int | None = None,
    sense: Sense | None = None,
    trust_code: bool = False,
    limits: Mapping[str, float | str] | None = None,
    progress: Callable[[str], object] | None = None,
) -> Problem:
    """Read a problem from a file, from "-" (standard input), or from several pyDCOP files that together make one.

    - `format`: a name from the manual's table of formats, such as "wcsp" or "uai-pyagrum". By default the suffix
      tells, or else the content.
    - `evidence`: a UAI evidence file. `distribution`: a pyDCOP distribution file, which says who owns which variable.
    - `colors`: the number of colours for a DIMACS graph.
    - `sense`: "min" or "max", whatever the file says.
    - `trust_code`: run the Python files that a pyDCOP file names in `source:`.
    - `limits`: changes to the limits on what a file may ask for, such as `{"entries": 1e9}`.
    - `progress`: called with a few words on how far the evaluation of expressions has come.

    The problem's `notes` say how an ambiguous file was read. A file that cannot be read raises `InputError`.
    """
    if sense not in (None, "min", "max"):
        raise UsageError(f"the sense is 'min' or 'max', not {sense!r}")
    stated = None if format is None else look_up("format", format, FORMATS)
    reading = Reading(SizeLimits.of(limits), sense, colors, trust_code, progress)
    source, *others = (Source(each, reading.limits, reading.notes) for each in (path, *more))
    certain = stated or _recognised(source, reading)
    if not (chosen := certain or by_likeness(source)):
        raise source.error(None, _UNKNOWN)
    for part in (source, *others) if others else ():
        if (stated or by_suffix(part.name) or chosen).name != "yaml":
            raise part.error(None, "only pyDCOP YAML files can be read together; give one file")
    if colors is not None and chosen.name != "dimacs":
        reading.note("the number of colours applies to DIMACS graphs only, and was not used")
    try:
        with source.at(None), gc_paused():
            problem: Problem = implementation(chosen.reader)(source, reading, *others)
    except InputError as error:
        raise _explained(error, chosen, [source, *others]) if certain else source.error(None, _UNKNOWN) from None
    if sense is not None and sense != problem.sense and problem.cap is not None:
        reading.note(f"turning the direction round drops the file's bound of {problem.cap} on the total")
    problem = problem.with_sense(sense or problem.sense)
    if evidence is not None:
        problem = observed(problem, Source(evidence, reading.limits, reading.notes), reading)
    elif chosen.reader.startswith("uai.") and source.path is not None:
        mention_unused(source.path, reading)
    if distribution is not None:
        distributed = implementation("pydcop.ownership.distributed")
        problem = distributed(problem, Source(distribution, reading.limits, reading.notes), reading)
    return _with_notes(problem, reading.notes)


def _recognised(source: Source, reading: Reading) -> Format | None:
    named = by_suffix(source.name)
    if named and named.name not in ("bif", "xcsp"):
        return named
    found = by_mark(source)
    if named:  # XMLBIF comes under the suffixes of both
        return found if found and found.name == "xmlbif" else named
    if found and found.name == "uai":
        reading.note("the entries were read as weights; if they are logarithms, use --format lg")
    return found


def _explained(error: InputError, chosen: Format, sources: list[Source]) -> InputError:
    """The error with its likely cause, where one shows: another format, or a way of typing."""
    source = next((each for each in sources if each.name == error.file), sources[0])
    remark = None
    with contextlib.suppress(InputError):  # it may be no text
        found = by_mark(source)
        if found and found.reader.split(".")[0] != chosen.reader.split(".")[0]:
            remark = f"The content looks like another format; try --format {found.name}"
        else:
            remark = hint(error, source)
    return InputError(error.file, error.place, f"{error.cause.rstrip('.')}. {remark}") if remark else error


def _with_notes(problem: Problem, notes: list[str]) -> Problem:
    noted = copy.copy(problem)  # `replace` would check every table again
    object.__setattr__(noted, "notes", tuple(dict.fromkeys([*problem.notes, *notes])))
    return noted
