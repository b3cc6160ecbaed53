"""Compiling a helper only as far as its callers need.

Numba links a helper's intermediate code into each caller, which optimises the whole and generates
machine code. It also does both for the helper alone, with all that the helper calls. That copy
never runs, and with helpers deeply nested it takes a third of the first compilation.

This leans on Numba's internals, so versions that have not been checked compile in the usual way.
Add a version once `tests/kernels/numerics/test_link_only.py` passes with it.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_CHECKED_VERSIONS = [(0, minor) for minor in range(61, 69)]


class _LinkOnlyLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Left to the kernel that links this code in."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # Without machine code there is no place to store the helper's Python environment.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)


LINK_ONLY: dict[str, Any] = (
    {"pipeline_class": _LinkOnlyCompiler} if numba.version_info.short in _CHECKED_VERSIONS else {}
)
