"""Optimise kernels once, in the entry point that uses them.

numba optimises a function, and makes machine code of it, again inside every one of its callers.
For the solver's deep call tree that more than doubles the compile time. Kernels are never called
from Python, so they need no machine code of their own.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _SourceLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only shrink the code; the entry point does the rest."""
        try:
            self._shrink(module)
        except AttributeError:  # An older numba has another pass manager.
            super()._optimize_functions(module)

    def _shrink(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = binding.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_instruction_combine_pass()
                passes.add_simplify_cfg_pass()
                passes.run(function, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        self._for_callers = _with_linkage(self._final_module.clone(), "linkonce_odr")
        _with_linkage(self._final_module, "available_externally")  # LLVM emits no code for these.

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


class Deferring(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _SourceLibrary(target.codegen(), "kernel"), *others)


def _with_linkage(module: Any, linkage: str) -> Any:
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage
    return module
