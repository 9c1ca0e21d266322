"""Whether workers run the user's own model, by one call that is made in both places.

The worker goes first, so that a model that crashes does not take this process with it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simlib._problem import Model
from simlib._running.calls import Batch, BatchResult, run_batch
from simlib._running.outputs import listed
from simlib._running.paths import PathCache

# Processors, and numbers of threads, differ in the last bits.
SAME_TO = 1e-9
# How often a call is repeated here before a difference is blamed on the workers.
REPEATS = 3


def lasting_differences(
    theirs: Mapping[str, Any], ours: Mapping[str, Any], repeat: Callable[[], Mapping[str, Any]]
) -> list[str]:
    """Name the outputs that differ between a worker's call and ours, although ours repeat.

    An output that differs from call to call, as a timing does, says nothing of the workers.
    """
    names = [name for name in theirs if not _same(ours[name], theirs[name])]
    for _ in range(REPEATS):
        if names:
            again = repeat()
            names = [name for name in names if name in again and _same(ours[name], again[name])]
    return names


def _same(a: Any, b: Any) -> bool:
    return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=SAME_TO, atol=0, equal_nan=True)


def difference(model: Model, batch: Batch, there: BatchResult) -> str:
    """Repeat here the first replication of a worker's batch, and say how the two differ, or ""."""
    theirs, alone = _first_outputs(there), replace(batch, calls=batch.calls[:1])
    here = run_batch(model, alone, PathCache(0))
    ours = _first_outputs(here)
    if not (ours or theirs):
        return ""  # It fails in both places, which is the model's own error.
    [(replication, design)] = alone.calls
    which = f"In replication {replication} of the design {batch.designs[design]!r:.300}, the model"
    if not (ours and theirs):
        return f"{which} {there.fault or 'ran'} there, but {here.fault or 'ran'} here."
    if ours.keys() != theirs.keys():
        return f"{which} returned {listed(list(theirs))} there, but {listed(list(ours))} here."
    # A model may well report the process that it ran in.
    processes = here.process, there.process
    theirs = {name: value for name, value in theirs.items() if (ours[name], value) != processes}
    differing = lasting_differences(
        theirs, ours, lambda: _first_outputs(run_batch(model, alone, PathCache(0)))
    )
    if not differing:
        return ""
    name = differing[0]
    return f"{which} returned {theirs[name]!r} for {name!r} there, but {ours[name]!r} here."


def _first_outputs(result: BatchResult) -> dict[str, float]:
    if isinstance(result.cause, KeyboardInterrupt):
        raise result.cause
    return dict(zip(*result.rows[0], strict=True)) if result.rows else {}
