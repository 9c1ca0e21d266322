"""Calling a vectorized model, whose rows of inputs are its replications."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simlib._running.agreement import lasting_differences
from simlib._running.calls import describe
from simlib._running.workers import Workers

Rows = NDArray[np.float64]
Performance = Callable[[Rows], Any]

_BLOCKS = 32


def row_runner(performance: Performance, n_jobs: int | None) -> Callable[[Rows], Rows]:
    """Return what gives the outputs of every row: one call, or blocks shared among workers.

    The model is sent to the workers, and checked there, once for all calls.
    """
    call = partial(_call, performance)
    if n_jobs is None:
        return call
    workers, check = Workers(n_jobs), partial(_difference, performance)

    def in_blocks(y: Rows) -> Rows:
        # The blocks do not depend on the number of workers, so neither does any rounding.
        blocks = np.array_split(y, min(_BLOCKS, len(y) // 2))
        outputs = dict(workers.map(call, blocks, check))
        return np.concatenate([outputs[number] for number in range(len(blocks))])

    return in_blocks


def _difference(performance: Performance, y: Rows, there: Any) -> str:
    """Repeat here a block that a worker ran, and say if the two differ."""

    def here() -> dict[str, Any]:
        return {"outputs": _call(performance, y)}

    differs = lasting_differences({"outputs": there}, here(), here)
    return "It gave other outputs there than here, for the same inputs." if differs else ""


def _call(performance: Performance, y: Rows) -> Rows:
    # A copy, because the scores are computed from y afterwards and a model may sort it in place.
    try:
        returned = performance(np.array(y))
    except SystemExit as stop:
        raise RuntimeError(f"performance {describe(stop)} instead of returning") from stop
    outputs = np.asarray(returned)
    if outputs.dtype.kind not in "biuf":
        raise TypeError(
            f"performance must return an array of real numbers, got {type(returned).__name__} "
            f"of dtype {outputs.dtype}"
        )
    if outputs.ndim not in (1, 2) or len(outputs) != len(y) or not outputs.size:
        raise ValueError(
            f"performance must return shape ({len(y)},) or ({len(y)}, outputs) for y of shape "
            f"{y.shape}, one result a row, got shape {outputs.shape}"
        )
    return outputs.astype(float)
