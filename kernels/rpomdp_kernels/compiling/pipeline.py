"""A compiler pipeline that makes the first run several times shorter, on Numba's internals.

Left to itself, Numba would optimise and emit machine code for each inner function, once for every
literal argument, and again inside each caller. Here an inner function is optimised once, with those
that are inlined into it, and is then only linked into the kernels that call it.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import codegen, compiler, lowering, typed_passes, types, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass

from rpomdp_kernels.compiling.records import RecordPointer, by_pointer, size_of

# Looked up on import, so that a Numba without them is found out before anything is compiled.
_standard_passes = compiler.DefaultPassBuilder.define_nopython_pipeline
_StandardLowering = typed_passes.NativeLowering
# These are for closures and array expressions, which no kernel has.
_NEEDLESS = untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites


class _Library(codegen.JITCodeLibrary):
    """``called`` are the inner functions that it leads to. They are left out until the end."""

    def finalize(self) -> None:
        self.called: dict[Any, None] = {}
        for library in self._linking_libraries:
            self.called |= getattr(library, "called", {})
            self.called |= {library: None} if isinstance(library, _Inner) else {}
        self._linking_libraries = [k for k in self._linking_libraries if k not in self.called]
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        super()._optimize_final_module()


class _Helper(_Library):
    def _finalize_final_module(self) -> None:
        """Its machine code is made as part of each kernel's."""
        self._finalized = True


class _Inner(_Helper):
    def copy_into(self, module: Any) -> None:
        module.link_in(self._final_module, preserve=True)


class _Inlined(_Helper):
    def _optimize_final_module(self) -> None:
        """The caller does this."""


class _Kernel(_Library):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in self.called:
            library.copy_into(module)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = llvm.Linkage.internal


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        # Loops here are short or vectorised by hand, so unrolling them only costs time.
        self.builder.function.attributes.add("optsize")

    def extract_function_arguments(self) -> Any:
        """A record is safe to read, so LLVM may load a field ahead of the loop that uses it."""
        arguments = super().extract_function_arguments()
        for kind, argument in zip(self.fndesc.argtypes, arguments, strict=True):
            if isinstance(kind, RecordPointer):
                argument.attributes.dereferenceable = size_of(self.context, kind)
                argument.attributes.align = 8
        return arguments


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):
    _name: Any = "rpomdp_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        helper = _Inlined if state.flags.forceinline else _Inner
        library = helper if state.flags.no_cpython_wrapper else _Kernel
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        if library is _Kernel:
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
            if step not in _NEEDLESS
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
        typeof = compiled.typeof_pyval
        compiled.typeof_pyval = lambda value: by_pointer(typeof(value))
        for name in ("typeof_pyval", "_compile_for_args"):
            setattr(compiled, name, global_compiler_lock(getattr(compiled, name)))
    return compiled
