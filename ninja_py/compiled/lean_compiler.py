"""numba's compiler, less the steps that kernels do not need.

numba optimises each function three times and makes machine code of it, and then does all that again
in every function that calls it. Here only a whole kernel is optimised, once.

This overrides private methods. One that numba has renamed is never called, which only costs time.
"""

from types import SimpleNamespace
from typing import Any, ClassVar

import llvmlite.binding as llvm
from numba import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import NativeLowering

from ninja_py.compiled.lean_lowering import LeanLowering

# They serve what kernels are written without: `with`, inner functions, expressions of arrays,
# literal arguments, and reference counts.
_NEEDLESS_PASSES = {
    "WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables",
    "RewriteSemanticConstants", "FindLiterallyCalls", "LiteralUnroll",
    "LiteralPropagationSubPipelinePass", "NopythonRewrites", "IRLegalization",
}  # fmt: skip


class _KernelLibrary(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            # It only unpacks Python's arguments, and would get a second copy of the kernel.
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = bool(config.LOOP_VECTORIZE)
        tuning.slp_vectorization = bool(config.SLP_VECTORIZE)
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _InlineLibrary(_KernelLibrary):
    """Stays LLVM's text, for kernels to link. It has no machine code, and so no addresses."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _SubroutineLibrary(_InlineLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks and function.name.startswith("_ZN8ninja_py"):
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _RememberingTypes:
    """numba's typing context. It would match each `i + 1` against every `+` that it knows."""

    _signatures: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        call = function, tuple(arguments), tuple(dict(keywords).items())
        if self._signatures.get(call) is None:
            found = self._context.resolve_function_type(function, arguments, keywords)
            self._signatures[call] = found
        return self._signatures[call]


class KernelCompiler(Compiler):
    library_class = _KernelLibrary

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.typingctx = _RememberingTypes(state.typingctx)
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        # A function is compiled once for each set of its callers' flags, so they all show the same.
        shown = ConfigStack().top()
        shown.release_gil, shown.forceinline, shown.no_cpython_wrapper = False, True, True
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (LeanLowering if step is NativeLowering else step, description)
            for step, description in pipeline.passes
            if step.__name__ not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class InlineCompiler(KernelCompiler):
    library_class = _InlineLibrary


class SubroutineCompiler(KernelCompiler):
    library_class = _SubroutineLibrary
