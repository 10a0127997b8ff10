"""How Numba compiles a kernel. It is imported when the first kernel is called."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from rfdb import _lanes_for_numba
from rfdb._kernel_cache import keep_on_disk


class _SelfContainedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Machine code that calls its own copies of other kernels.

    Numba copies a called kernel into its caller, and optimises the copy again, which may reorder
    its sums. But it runs whichever copy the process loaded first: the original after compiling,
    and the caller's after reading the cache. The two round differently.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal


class _Compiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = _SelfContainedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


def dispatcher_of(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    kernel = numba.njit(
        function,
        nogil=True,
        error_model="numpy",
        fastmath={"reassoc", "contract", "nsz", "arcp"},
        no_cfunc_wrapper=True,
        pipeline_class=_Compiler,
        **options,
    )
    keep_on_disk(kernel, [__file__, _lanes_for_numba.__file__])
    # Numba would compile a kernel anew for each constant that another kernel passes to it.
    typed_call = kernel.get_call_template
    kernel.get_call_template = lambda types, named: typed_call(
        tuple(map(numba.types.unliteral, types)), named
    )
    return kernel
