"""A compiler pipeline that makes the first run several times shorter, on Numba's internals.

Left to itself, Numba would optimise and emit machine code for each inner function, once for every
literal argument, and again inside each caller. Here an inner function is compiled once, to be
linked.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import codegen, compiler, lowering, typed_passes, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass

# Looked up on import, so that a Numba without them is found out before anything is compiled.
_standard_passes = compiler.DefaultPassBuilder.define_nopython_pipeline
_StandardLowering = typed_passes.NativeLowering


class _LinkOnly(codegen.JITCodeLibrary):
    """Code that is optimised and emitted only as part of the kernels that call it."""

    def _optimize_final_module(self) -> None:
        """The caller does this."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):
    """A kernel with all that it calls.

    Numba passes every field of every record to a function. Once the function is private to the
    kernel, LLVM drops those that it does not read.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        super()._optimize_final_module()


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        # Loops here are short or vectorised by hand, so unrolling them only costs time.
        self.builder.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):
    _name: Any = "rpomdp_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        library = _LinkOnly if state.flags.no_cpython_wrapper else _Whole
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        if library is _Whole:
            return bool(super().run_pass(state))
        entry_point = object().__sizeof__  # Numba needs a distinct built-in to file it under
        state.flags.no_compile = True
        super().run_pass(state)
        state["cr"] = state["cr"]._replace(cfunc=entry_point)
        state.targetctx.insert_user_function(entry_point, state["cr"].fndesc, [state.library])
        return True


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = _standard_passes(self.state)
        manager.passes = [
            (_Lowering if step is _StandardLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]


def _widened(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) else kind


def njit(function: Callable[..., Any], **options: Any) -> Any:
    """Like ``numba.njit``, with this pipeline."""
    compiled: Any = numba.njit(pipeline_class=_Pipeline, **options)(function)
    specialise = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: specialise(tuple(map(_widened, args)), kws)
    # A first call also types its arguments and looks for Numba's plug-ins. Under the compiler's
    # lock that counts, for whoever listens, as part of loading the kernel.
    if not options.get("no_cpython_wrapper"):
        for name in ("typeof_pyval", "_compile_for_args"):
            setattr(compiled, name, global_compiler_lock(getattr(compiled, name)))
    return compiled
