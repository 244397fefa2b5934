"""numba compilation, arranged so that a first run waits as little as it can.

Left alone, numba optimises every function, makes machine code and Python wrappers for it, and
then does so again inside each caller. Here that happens once, for the function that Python calls.
"""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from highd_env.errors import InputError
from highd_env.support.jit_cache import CodeCache, note_compiling, say_once

Function = TypeVar("Function", bound=Callable[..., Any])

_ARITHMETIC = ("_operator", "builtins", "math")
_call_types: dict[Any, Any] = {}
before_compiling: list[Callable[[], None]] = []  # called once, when the cache first lacks code


def compiled(function: Function) -> Function:
    """Compile a function that allocates nothing, which spares it all reference counting."""
    return _compile(function, _nrt=False, forceinline=True)


def compiled_apart(function: Function) -> Function:
    """Like ``compiled``, for code that seldom runs: it is not copied into each of its callers."""
    return _compile(function, _nrt=False, forceinline=False)


def compiled_allocating(function: Function) -> Function:
    """Compile a function that creates arrays."""
    return _compile(function, _nrt=True, forceinline=False)


def compilable(function: Function) -> Function:
    """Let compiled code call a small function, which stays plain Python for everyone else."""
    if not numba.config.DISABLE_JIT:
        twin: Any = compiled(function)
        vars(function).update(_numba_type_=twin._numba_type_, _twin=twin)
    return function


def machine_code(function: Any, *examples: Any) -> Callable[..., Any]:
    """Return a compiled function's code for arguments of exactly the types of these ``examples``.

    A call then spares numba's look at each argument's type, and nothing checks them.
    """
    if numba.config.DISABLE_JIT:
        _refuse()
    return function.compile(tuple(numba.typeof(example) for example in examples))


def _compile(function: Any, **options: bool) -> Any:
    if numba.config.DISABLE_JIT:
        return functools.wraps(function)(lambda *arguments: _refuse())
    shared = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return _Outer(function, {**shared, **options})


def _refuse() -> None:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but highd-env's simulation only runs compiled. Unset it; "
        "NUMBA_BOUNDSCHECK=1 checks indices, and print() works in compiled code"
    )


class _Outer(CPUDispatcher):
    """A function as Python calls it. Compiled callers get its ``_Inner`` twin."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._inner = _Inner(function, {}, {**options, "no_cpython_wrapper": True}, _InnerCompiler)
        super().__init__(function, {}, {**options, "nogil": True}, _OuterCompiler)
        self._cache = CodeCache(function)

    @property
    def _numba_type_(self) -> Any:
        return self._inner._numba_type_

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)  # by name, like any function


class _OuterCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        say_once("compiling (first run only; later runs skip this)")
        while before_compiling:
            before_compiling.pop()()
        with global_compiler_lock, _no_garbage_collection(), _remembering_call_types():
            return super().compile_extra(function)


class _Inner(CPUDispatcher):
    """A function as compiled code calls it. It has no machine code of its own."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Compile once for all integers, and not again for each constant that is passed."""
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        folded = super().get_call_template(tuple(map(types.unliteral, args)), plain)
        template, _, kinds, _ = folded
        # Offered the others too, numba would warn that a record can stand for its base class.
        template.cases = [self.overloads[tuple(kinds)].signature]
        return folded

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])


class _InnerCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        note_compiling(function)
        self.state.library = _Unassembled(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        return super().compile_extra(function)._replace(entry_point=object())  # only a key


class _Unassembled(codegen.JITCodeLibrary):
    """LLVM code that is only ever linked into a caller, which optimises and assembles it."""

    def add_ir_module(self, module: Any) -> None:
        """Mark all branches as hard to guess, or LLVM would turn ``a & b`` into two jumps."""
        nothing = module.add_metadata([])
        for function in module.functions:
            for block in function.blocks:
                if isinstance(block.terminator, ir.ConditionalBranch):
                    block.terminator.set_metadata("unpredictable", nothing)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Optimise the functions that have a body. numba would set up a pipeline for all."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the collector, which would search the compiler's objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _remembering_call_types() -> Iterator[None]:
    """Remember the type of each ``a + b`` and ``a[i]``, for which numba tries dozens anew."""
    kind = types.functions.BaseFunction
    search = kind.get_call_type

    def look_up(function: Any, context: Any, args: Any, kws: Any) -> Any:
        if kws or getattr(function.typing_key, "__module__", "") not in _ARITHMETIC:
            return search(function, context, args, kws)
        key = (function, *args)
        if key not in _call_types:
            _call_types[key] = search(function, context, args, kws)
        return _call_types[key]

    kind.get_call_type = look_up
    try:
        yield
    finally:
        kind.get_call_type = search


@compiled
def whole_blocks(count: int, width: int) -> np.uint64:
    """Return a count, rounded up, for a loop that the processor is to run ``width`` at a time.

    It has no sign, since numba's allowance for negative indices would prevent that.
    """
    return np.uint64((count + width - 1) // width * width)
