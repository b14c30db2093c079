"""Compile the LLVM functions written for a neuron's equations, cache them, and load them."""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from stimlab.codegen import cpu_target
from stimlab.codegen.llvm_function import FUNCTION_NAME
from stimlab.neurons.definition import Equations


class _LoadedFunction(NamedTuple):
    """Machine code that is ready to be called."""

    address: int
    """Where the function starts in memory."""
    owner: Any
    """LLVM's execution engine. The code is freed with it, so it must be kept."""


_CHECKSUM_BYTES = 32  # A cached file starts with the SHA-256 digest of the rest.
_COMPILE_LOCK = threading.Lock()
_LOADED: dict[tuple[str, ...], _LoadedFunction] = {}


def function_address(write: Callable[..., Any], equations: Equations, *options: int) -> int:
    """Return the address of the function that `write(equations, *options)` writes in LLVM.

    The function is compiled at the first request, and then kept in memory and on disk under the
    digest of the equations, the name of `write`, and the options. So no two writers may share a
    name. Any thread may call this.
    """
    key = equations.digest, write.__name__, *map(str, options)
    if key not in _LOADED:
        with _COMPILE_LOCK:
            if key not in _LOADED:  # Another thread may have loaded it while this one waited.
                code = _machine_code("-".join(key), write, equations, *options)
                _LOADED[key] = _load(code)
    return _LOADED[key].address


def _target_machine() -> Any:
    """Return LLVM's code generator for the CPU that numba compiles for."""
    cpu, features = cpu_target.cpu_and_features()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=3, codemodel="jitdefault", jit=True)


def _parse_module(text: str) -> Any:
    """Return the module that a text in LLVM's assembly language describes."""
    context = llvm.create_context()  # Another thread may be compiling in the global one, in numba.
    module = llvm.parse_assembly(text, context)
    module.triple = llvm.get_process_triple()
    return module


def _machine_code(
    cache_name: str, write: Callable[..., Any], equations: Equations, *options: int
) -> bytes:
    """Return the object code of `write(equations, *options)`, from the disk cache or compiled now.

    A cache that is damaged, or cannot be read or written, costs only a compilation.
    """
    path = None
    with suppress(OSError, RuntimeError):  # RuntimeError means that the user has no home folder.
        path = cpu_target.user_cache_folder() / "neurons" / f"{cache_name}.o"
        stored = path.read_bytes()
        checksum = stored[:_CHECKSUM_BYTES]
        code = stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(code).digest() == checksum:
            return code
    module = _parse_module(str(write(equations, *options)))
    code = _target_machine().emit_object(module)
    if path:
        with suppress(OSError):
            _write_atomically(path, hashlib.sha256(code).digest() + code)
    return code


def _write_atomically(path: Path, content: bytes) -> None:
    """Write a file in such a way that no other process can see it half written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(handle, "wb") as file:
        file.write(content)
    Path(temporary).replace(path)


def _load(code: bytes) -> _LoadedFunction:
    """Put object code into executable memory."""
    owner = llvm.create_mcjit_compiler(_parse_module(""), _target_machine())
    owner.add_object_file(llvm.ObjectFileRef.from_data(code))
    owner.finalize_object()
    return _LoadedFunction(owner.get_function_address(FUNCTION_NAME), owner)
