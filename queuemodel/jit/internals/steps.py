"""Compiles a step only as far as a kernel needs it for inlining."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import cpu_target

from queuemodel.jit.internals.references import Reference
from queuemodel.jit.notice import UNTUNED, if_numba_allows


class _StepLibrary(JITCodeLibrary):
    """A step only ever runs inlined in a kernel. Optimising and assembling it alone would be wasted time."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # the copy for kernels, made while the functions are whole
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _StepCompiler(Compiler):
    def define_pipelines(self) -> Any:
        with if_numba_allows(UNTUNED):
            self.state.library = _StepLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        compiled = super().compile_extra(function)
        if isinstance(compiled.signature.return_type, types.Record | Reference):
            raise TypeError(f"{function.__name__} would return a copy of its record. Make it a view.")
        return compiled


KERNEL_OPTIONS = {"no_cfunc_wrapper": True}
LEAN_OPTIONS = KERNEL_OPTIONS | {"_nrt": False}
STEP_OPTIONS = LEAN_OPTIONS | {"pipeline_class": _StepCompiler}


def rehearse() -> None:
    """Raises now what numba would raise in the midst of compiling, if it lacks a name that this file uses."""
    for option in LEAN_OPTIONS:
        getattr(CPUTargetOptions, option)
    module = ir.Module()
    ir.IRBuilder(ir.Function(module, ir.FunctionType(ir.VoidType(), []), "rehearsal").append_basic_block()).ret_void()
    with global_compiler_lock:
        library = _StepLibrary(cpu_target.target_context.codegen(), "rehearsal")
        library.add_ir_module(module)
        library.finalize()
