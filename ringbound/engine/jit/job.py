"""What is to be compiled, and a name for it that changes whenever its machine code would. None of it needs Numba."""

import functools
import hashlib
import importlib.util
import operator
import os
import sys
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from ringbound.engine.jit.variant import Variant, references

NUMBA_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
TESTED_VERSIONS = [("0.68.1", "0.50.0")]  # of Numba and llvmlite, with `machine_code`
_ENTRY_VERSION = 1  # of what `compiler` and `machine_code` make of a job
_SCALARS = {bool, int, float, type(None), np.bool_, np.int64, np.float64}
_OF_ARRAY = operator.attrgetter("dtype", "ndim", "flags.num")


class ArrayType(NamedTuple):
    dtype: Any
    ndim: int
    layout: str
    readonly: bool


class TupleType(NamedTuple):
    kind: type
    members: tuple[Any, ...]


class Job(NamedTuple):
    """A kernel's function in one variant, for one list of argument types. `vectors` asks for the `simd` primitives."""

    function: Any
    variant: Variant
    types: tuple[Any, ...]
    vectors: bool = False

    def name(self) -> str:
        return named(self.function, self.variant, self.types, self.vectors, _toolchain())


def type_of(argument: Any) -> Any:
    """An array's or a tuple's type as above, a number's class, and Numba's own type of anything else."""
    if type(argument) is np.ndarray:
        flags = argument.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return ArrayType(argument.dtype, argument.ndim, layout, not flags.writeable)
    if isinstance(argument, tuple):
        return TupleType(type(argument), tuple(map(type_of, argument)))
    if type(argument) in _SCALARS or isinstance(argument, np.number):
        return type(argument)
    return importlib.import_module("numba").typeof(argument)


def fingerprint(arguments: tuple[Any, ...]) -> Hashable:
    """Arguments with equal fingerprints have equal types. This runs at every call, as machine code checks nothing."""
    marks: list[Any] = []
    for argument in arguments:
        if (kind := type(argument)) is np.ndarray:
            marks.append(_OF_ARRAY(argument))
        elif kind in _SCALARS:
            marks.append(kind)
        elif isinstance(argument, tuple):
            try:
                marks.append((kind, *map(_OF_ARRAY, argument)))
            except AttributeError:  # it holds more than arrays
                marks.append((kind, fingerprint(argument)))
        else:
            marks.append(type_of(argument))
    return tuple(marks)


def named(function: FunctionType, variant: Variant, *particulars: Any) -> str:
    """The function's name, with a hash of all the code and constants that it reaches."""
    replaced, digests = variant.primitives, dict[FunctionType, str]()

    def described(value: Any) -> Any:
        if not isinstance(value, FunctionType | ModuleType):
            value = getattr(value, "py_func", value)
        if isinstance(value, FunctionType):
            if value not in digests:
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                parts = value.__code__, value.__defaults__, cells, list(references(value, replaced).items())
                digests[value] = _digest(described(parts))
            return digests[value]
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, described(value.co_consts)
        if isinstance(value, list | tuple):
            return [described(member) for member in value]
        if isinstance(value, np.ndarray):
            return repr(value.dtype), value.shape, value.tobytes()
        return value.__name__ if isinstance(value, ModuleType) else (repr(value), getattr(value, "_fields", None))

    return f"{function.__name__}_{_digest(described([function, particulars]))}"


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


@functools.cache
def loads_without_numba() -> bool:
    """Whether `machine_code` may be used. It relies on layouts in memory, and a change to those raises no error."""
    from llvmlite import __version__

    stated = b"".join(file.read_bytes() for file in numba_folder().glob("_version.py"))
    tested = (llvmlite == __version__ and f'"{numba}"'.encode() in stated for numba, llvmlite in TESTED_VERSIONS)
    return sys.platform == "linux" and any(tested)  # elsewhere Numba supplies further symbols


def numba_folder() -> Path:
    found = importlib.util.find_spec("numba")
    assert found and found.origin
    return Path(found.origin).parent


@functools.cache
def _toolchain() -> str:
    """All else that machine code depends on: the compiler, its settings, and the processor."""
    from llvmlite import __version__, binding

    ours = [Path(__file__).with_name(f"{name}.py") for name in ("intrinsics", "simd")]
    texts = [file.read_bytes() for file in (*ours, *numba_folder().glob("_version.py"))]
    with suppress(OSError):
        texts.append(Path(".numba_config.yaml").read_bytes())  # Numba reads it from the working folder
    unrelated = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER")
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_") and item[0] not in unrelated)
    processor = [binding.get_process_triple()]
    if os.environ.get("NUMBA_CPU_NAME") != "generic":
        processor.append(binding.get_host_cpu_name())
        try:
            processor.append(binding.get_host_cpu_features().flatten())
        except RuntimeError:
            processor.append("unknown features")
    versions = _ENTRY_VERSION, __version__, np.__version__, sys.implementation.cache_tag
    return _digest((texts, NUMBA_OPTIONS, settings, processor, versions))
