"""Numba's disk cache, with short file names and with no need to succeed."""

import logging
from functools import cache
from hashlib import sha256
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.sigutils import normalize_signature


class _ShortNames(CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        # Windows allows a path 260 characters, of which site-packages may take 150.
        return sha256(super().get_filename_base(fullname, abiflags).encode()).hexdigest()[:16]


class KernelCache(FunctionCache):
    """A kernel that cannot be saved still runs, and the next process compiles it again."""

    _impl_class = _ShortNames

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Two processes that save at once can give different signatures the same file.
        found = super().load_overload(sig, target_context)
        return found if found and found.signature.args == normalize_signature(sig)[0] else None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _warn_once(error.strerror)


@cache
def _warn_once(reason: str) -> None:
    logging.getLogger("pymc").warning(
        f"Compiled code cannot be saved ({reason}), so the next run compiles it again. Set "
        "NUMBA_CACHE_DIR to a folder with free space and a short path."
    )
