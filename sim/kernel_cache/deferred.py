"""Compiles helper functions only as far as LLVM's intermediate code.

numba optimises each function together with all that it calls, and makes machine code of the whole. For a helper most
of that is wasted, since the kernel that calls it links in the intermediate code and does it all again. Here a helper
is optimised by itself. This uses numba's private API, and is left out if a later numba has changed that.
"""

from typing import Any

from llvmlite.binding import Linkage, ModuleRef, parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_PRIVATE_NAMES = ("_linking_libraries", "_final_module", "_optimize_final_module", "_get_module_for_linking")


class _HelperLibrary(JITCodeLibrary):
    """Once finalised, it has its ``own_code``, in which the ``callees`` that are not inlined are only declared."""

    is_inlined: bool
    own_code: ModuleRef
    callees: list["_HelperLibrary"]

    def finalize(self) -> None:
        libraries: list[Any] = list(dict.fromkeys(self._linking_libraries))  # type: ignore[has-type]
        self._linking_libraries = [library for library in libraries if not isinstance(library, _HelperLibrary)]
        self.callees = []
        for helper in (library for library in libraries if isinstance(library, _HelperLibrary)):
            if helper.is_inlined:
                self._final_module.link_in(helper.own_code, preserve=True)
            self.callees += helper.callees if helper.is_inlined else [helper]
        super().finalize()

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        self.own_code = self._final_module
        for function in self.own_code.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr

        # Only the variables in which numba keeps a function's environment need to exist as machine code.
        variables = [variable.name for variable in self.own_code.global_variables if variable.linkage == Linkage.common]
        self._final_module: ModuleRef = parse_assembly(
            "\n".join(f'@"{name}" = common global i8* null' for name in variables)
        )

    def _get_module_for_linking(self) -> ModuleRef:
        """For a kernel, which needs all the code."""
        whole = self.own_code.clone()
        for callee in self._list_callees_after_callers():
            whole.link_in(callee.own_code, preserve=True)
        return whole

    def _list_callees_after_callers(self) -> list["_HelperLibrary"]:
        """The linker leaves out a function that nothing has asked for yet."""
        order = [one for callee in self.callees for one in (callee, *callee._list_callees_after_callers())]
        return list(dict.fromkeys(reversed(order)))[::-1]


class HelperCompiler(Compiler):
    """A ``pipeline_class`` for functions that Python never calls."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        library = _HelperLibrary(self.state.targetctx.codegen(), "helper")
        if self.state.library is None and all(hasattr(library, name) for name in _PRIVATE_NAMES):
            library.is_inlined, self.state.library = self.state.flags.forceinline, library
