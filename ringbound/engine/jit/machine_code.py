"""Saving a compiled kernel, and loading it without importing Numba, which would double a short command's time.

The code needs only LLVM's linker and three small C libraries of Numba's. All use of Numba's private names is in this
file, which serves only the versions that it was tested with. With any other, or if a function here raises, `compiler`
goes through Numba's own cache instead.
"""

import builtins
import ctypes
import functools
import importlib.machinery
import importlib.util
import pickle
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import binding

from ringbound.engine.jit import primitives
from ringbound.engine.jit.job import numba_folder

_never_freed: list[Any] = []  # arrays that a kernel made can outlive it, and call its code when they go


def saved(dispatcher: Any) -> bytes:
    """The one function that a Numba dispatcher has compiled."""
    [result] = dispatcher.overloads.values()
    _, kind, (code, bitcode) = result.library.serialize_using_object_code()
    if kind != "object" or result.reload_init or result.library.has_dynamic_globals:
        raise NotImplementedError("this code is tied to its process")
    module = binding.parse_bitcode(bitcode)
    needed = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
    needed = [name for name in needed if name.encode() + b"\0" in code]
    environments = result.environment, *result._find_referenced_environments()
    constants = {each.env_name: list(each.consts) for each in environments}
    return pickle.dumps((code, needed, result.fndesc.llvm_cpython_wrapper_name, result.fndesc.env_name, constants))


def loaded(entry: bytes) -> Callable[..., Any]:
    """The function that was saved. It must be given arguments of the types that it was compiled for."""
    code, needed, wrapper, own, constants = pickle.loads(entry)
    functions = _runtime()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    if missing := [name for name in needed if not binding.address_of_symbol(name)]:  # LLVM would abort
        raise LookupError(f"no symbol {missing[0]}")
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    environments = {name: functions.Environment(vars(primitives)) for name in constants}
    for name, environment in environments.items():
        environment.consts[:] = constants[name]
        ctypes.c_void_p.from_address(_found(engine.get_global_value_address(name))).value = id(environment)
    _never_freed.append((engine, environments))
    address = _found(engine.get_function_address(wrapper))
    function: Callable[..., Any] = functions.make_function(primitives, "kernel", "", address, environments[own], None)
    return function


def _found(address: int) -> int:
    if not address:
        raise LookupError("the machine code lacks a symbol")
    return address


@functools.cache
def _runtime() -> Any:
    """Tell LLVM where the functions are that kernels call, as Numba does. Gives the library that makes callables."""
    helpers, functions, memory = map(_library, ("_helperlib", "_dynfunc", "core.runtime._nrt_python"))
    memory.memsys_use_cpython_allocator()
    symbols = {f"numba_{name}": address for name, address in (helpers.c_helpers | functions.c_helpers).items()}
    symbols |= {name if name[0] == "_" else f"NRT_{name}": address for name, address in memory.c_helpers.items()}
    symbols |= {f"PyExc_{name}": id(kind) for name, kind in vars(builtins).items() if _is_exception(kind)}
    symbols["_Py_NoneStruct"] = id(None)
    if "numba" not in sys.modules:
        symbols["numba_unpickle"] = ctypes.cast(_unpickle, ctypes.c_void_p).value
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    for name, address in symbols.items():
        binding.add_symbol(name, address)
    return functions


def _is_exception(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseException)


def _library(path: str) -> Any:
    """One of Numba's C libraries, without the packages around it."""
    name = f"numba.{path}"
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.machinery.PathFinder.find_spec(name, [str(numba_folder().joinpath(*path.split(".")[:-1]))])
    if spec is None:
        raise ImportError(name)
    try:
        return importlib.util.module_from_spec(spec)
    finally:
        sys.modules.pop(name, None)  # so that a later import of Numba goes as usual


@functools.cache
def _constant(address: int, size: int, digest: int) -> Any:
    """A constant in the code, such as the class of an array to return. Numba's own function would import Numba."""
    return pickle.loads(ctypes.string_at(address, size))


_unpickle = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(_constant)
