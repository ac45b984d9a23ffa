"""Compiles a kernel that another kernel calls only as far as its caller needs.

Numba optimises every function and makes machine code of it, and then does both again inside each
caller. Leaving that to the outermost kernel takes a third off the time to compile.
"""

from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, compiler_machinery, registry, typed_passes


class Callee(registry.CPUDispatcher):  # type: ignore[misc]
    """A function as other kernels see it. Python cannot call it."""

    def __init__(self, function: Any, options: dict[str, object]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_CalleeCompiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Else each constant that it is called with would make another copy.
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


class _CalleeLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CallerLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        # With its own copies, a kernel's bits do not depend on which others were loaded before it.
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and function.name[:3] == "_ZN":
                function.linkage = binding.Linkage.internal
        # Nor does loading it then import the modules of all that it calls.
        for variable in self._final_module.global_variables:
            if variable.name.startswith("_ZN08NumbaEnv") and self.name not in variable.name:
                variable.linkage = binding.Linkage.internal
        super()._optimize_final_module()

    def _get_module_for_linking(self) -> Any:
        """Nothing links to it, so the cache need keep only its functions' names."""
        names = (one.name for one in self._final_module.functions if not one.is_declaration)
        return binding.parse_assembly(
            "".join(f'define void @"{one}"() {{ret void}}' for one in names)
        )


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _LeaveUnfinished(compiler_machinery.AnalysisPass):  # type: ignore[misc]
    """Comes after typing, which compiles NumPy's functions once for each set of flags."""

    _name = "drengine_leave_unfinished"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.library = _CalleeLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return False


class _CalleeCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_LeaveUnfinished, typed_passes.IRLegalization)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        result, key = super().compile_extra(function), object()
        result.target_context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class CallerCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _CallerLibrary(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
