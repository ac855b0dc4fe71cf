"""Numba, with the settings that the package's kernels share. It is slow to load, so import this late."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from pyomo_sharing.forking import AWAITED

AWAITED.append(global_compiler_lock)

# For a kernel's parts that allocate nothing. Counting references to their arrays would take half of the time.
_PART: dict[str, Any] = {"nogil": True, "error_model": "numpy", "forceinline": True, "_nrt": False}
part = numba.njit(**_PART)


class _OptionalCache(FunctionCache):
    """Numba's own cache raises an error for a file that it cannot read or write."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # so that the new code can take its place
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):  # saving reads the index too
            super().save_overload(signature, code)


def compiled(function: Callable[..., Any] | None = None, *, signature: Any = None) -> Any:
    """`@compiled` compiles for the types of each call. `@compiled(signature=...)` compiles at once.

    The latter is for calls from Python only. It takes arrays of any layout that the signature allows, and
    spends no time on telling their types.
    """
    if function is None:
        return partial(compiled, signature=signature)
    kernel: Any = numba.njit(function, nogil=True, error_model="numpy")
    if kernel is function:  # NUMBA_DISABLE_JIT
        return np.errstate(all="ignore")(function)  # compiled code divides by 0 without a warning
    with suppress(RuntimeError, OSError):  # no folder for the cache can be written
        kernel._cache = _OptionalCache(function)
    return kernel if signature is None else kernel.compile(signature)
