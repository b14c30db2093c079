"""Compile a neuron's LLVM functions, keep them on disk by its digest, and give their addresses."""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

from stimlab.codegen import cpu_target
from stimlab.codegen.llvm_function import ENTRY
from stimlab.neurons.definition import Equations

_CHECKSUM = 32
_TURN = threading.Lock()
_LOADED: dict[tuple[str, ...], tuple[int, Any]] = {}  # The engine must outlive its code's use.


def address(write: Callable[..., Any], equations: Equations, *options: int) -> int:
    """Return the address of the function that `write(equations, *options)` writes in LLVM."""
    key = equations.digest, write.__name__, *map(str, options)
    if key not in _LOADED:
        with _TURN:
            if key not in _LOADED:
                _LOADED[key] = _load(_code("-".join(key), write, equations, *options))
    return _LOADED[key][0]


def _machine() -> Any:
    cpu, features = cpu_target.target()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=3, codemodel="jitdefault", jit=True)


def _parsed(text: str) -> Any:
    module = llvm.parse_assembly(text, llvm.create_context())  # numba may be using the global one.
    module.triple = llvm.get_process_triple()
    return module


def _code(name: str, write: Callable[..., Any], equations: Equations, *options: int) -> bytes:
    """A cache that cannot be read or written costs only a compilation."""
    path = None
    with suppress(OSError, RuntimeError):
        path = cpu_target.users_folder() / "neurons" / f"{name}.o"
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM:]).digest() == stored[:_CHECKSUM]:
            return stored[_CHECKSUM:]
    code = _machine().emit_object(_parsed(str(write(equations, *options))))
    with suppress(OSError):
        if path:
            _keep(path, hashlib.sha256(code).digest() + code)
    return code


def _keep(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, scratch = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(handle, "wb") as file:
        file.write(content)
    Path(scratch).replace(path)


def _load(code: bytes) -> tuple[int, Any]:
    engine = llvm.create_mcjit_compiler(_parsed(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(ENTRY), engine
