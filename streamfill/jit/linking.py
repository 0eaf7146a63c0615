"""Have numba optimise an entry point once, instead of once for every level of its call tree.

numba links each function with all that it calls, then optimises the lot and makes machine code
of it, even if only compiled code will ever call it. For the engine that is most of the first
start. This pipeline keeps an inner function as LLVM IR for its callers, and makes no machine code.

It leans on private names of numba's. Without them it does nothing, and compiling is slower.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        if hasattr(self, "_shared_module"):
            self._shared_module = self._final_module.clone()  # what callers link with
            _set_linkage(self._shared_module, "linkonce_odr")
            _set_linkage(self._final_module, "internal")  # unused, so dropped by the first pass
        super()._optimize_final_module()


def _set_linkage(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage


class LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)
