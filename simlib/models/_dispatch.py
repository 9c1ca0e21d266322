"""Calling a compiled loop with as little time as possible under the GIL."""

from collections.abc import Callable
from typing import Any

import numba


def with_fixed_types(kernel: Any) -> Callable[..., Any]:
    """Compile `kernel` for the types of its first call, and from then on call it directly.

    Numba's dispatcher finds the type of a Generator in Python, on every call, while other threads
    wait. Nothing checks later arguments, so the caller must always pass the same types.
    """
    # With NUMBA_DISABLE_JIT set, the kernel is a plain function.
    compiled = None if hasattr(kernel, "compile") else kernel

    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = kernel.compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return call
