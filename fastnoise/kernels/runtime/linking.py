"""Compiling in half the time that Numba would take.

Numba optimises each function and makes its machine code, and then does both again inside every caller, up the
whole chain of calls. It compiles a function anew for each constant that it is called with. And it vectorises
and unrolls every loop, though ours are short or written with vectors. All that is spared here by overriding methods
that Numba does not promise to keep, so only for releases that were tried. Any other gives the same numbers.

Inner functions get no Python environment this way, so they cannot `print`; to debug one, empty TRIED's range.
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler
from numba.core.runtime.context import NRTContext

TRIED = (0, 61), (0, 68)  # the first and the last release of Numba


class _Whole(codegen.JITCodeLibrary):
    """A kernel, with all that it calls."""

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _Unfinished(codegen.JITCodeLibrary):
    """LLVM code that will be linked into other libraries, and never run."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:  # those that count references are large, and gain nothing from being copied
            if self.name == "task" and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optsize")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """The kernel's own optimisation covers it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Idle:
    """Numba's code generator, less the step that writes into a function's machine code."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Only code that handles Python objects reads its environment."""


class _Counter(NRTContext):
    def get_meminfos(self, builder: Any, kind: Any, value: Any) -> list[Any]:
        """Numba's own emits code to take out every member of an array, and of a tuple, at each count of a reference."""
        if isinstance(kind, numba.types.Array):
            return [
                (
                    kind,
                    builder.extract_value(value, self._context.data_model_manager[kind].get_field_position("meminfo")),
                )
            ]
        if isinstance(kind, numba.types.BaseTuple):
            counted = [(k, part) for k, part in enumerate(kind) if not isinstance(part, numba.types.Number)]
            return [
                found
                for k, part in counted
                for found in self.get_meminfos(builder, part, builder.extract_value(value, k))
            ]
        return super().get_meminfos(builder, kind, value)


class _Inner(compiler.Compiler):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        context = self.state.targetctx  # a copy, for this function alone
        context.nrt = _Counter(context, context.enable_nrt)
        self.state.library = self.library(context.codegen())

    def library(self, generator: Any) -> Any:
        return _Unfinished(_Idle(generator), "task" if self.state.flags.nrt else "routine")


class _Outer(_Inner):
    def library(self, generator: Any) -> Any:
        library = _Whole(generator, "kernel")
        library.enable_object_caching()
        return library

    def compile_extra(self, function: Any) -> Any:
        """The compiler makes millions of objects, and the garbage collector would search them again and again."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def _is_tried() -> bool:
    return TRIED[0] <= tuple(numba.version_info.short) <= TRIED[1]


def outer(function: Callable[..., Any], before: Callable[[], None], **options: Any) -> Any:
    """As `numba.njit`. It calls `before` whenever it has to compile, rather than load."""
    base: Any = _Outer if _is_tried() else compiler.Compiler

    class Announced(base):
        def define_pipelines(self) -> Any:
            before()
            return super().define_pipelines()

    return numba.njit(**options, pipeline_class=Announced)(function)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """As `numba.njit`, for a function that Python never calls."""
    if not _is_tried():
        return numba.njit(**options, no_cpython_wrapper=True)(function)
    dispatcher = numba.njit(**options, no_cpython_wrapper=True, pipeline_class=_Inner)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(tuple(map(numba.types.unliteral, args)), keywords)
    return dispatcher
