"""Calling a model for a batch of replications, in this process or in a worker."""

import math
import time
import traceback
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlib._problem import Design, Model
from simlib._running.paths import PathCache, PathModel
from simlib._running.streams import generator, generators

# A batch comes back after this long, done or not, so that a crash loses little.
SECONDS_TO_RETURN = 0.4


@dataclass(frozen=True)
class Batch:
    """Calls to make: pairs of a replication and a position in `designs`, by replication."""

    seed: int
    family: str
    designs: dict[int, Design]
    calls: list[tuple[int, int]]
    names: tuple[str, ...] | None
    watch_rng: bool


@dataclass
class Harvest:
    """What came of a batch: a row for each call that finished, and why the next did not."""

    names: tuple[str, ...] | None
    calls: list[tuple[int, int]] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)
    seconds: float = 0.0
    used_rng: bool = False
    failed: tuple[int, int] | None = None
    fault: str = ""
    cause: BaseException | None = None


class BadOutput(Exception):
    """The model returned something other than the same finite numbers as before."""


class WorkerTraceback(Exception):
    """The traceback of an error in a worker, as text: not every exception can be sent back."""


def run_batch(model: Model, batch: Batch, paths: PathCache | None = None) -> Harvest:
    """Make the calls of `batch` in order, until they are done, one fails or time is up.

    Without `paths` it runs as a worker.
    """
    harvest = Harvest(batch.names)
    cache = paths or PathCache(0)
    # A path that serves one design once is not worth keeping apart from its run.
    reused = cache.capacity > 0 or len(batch.designs) > 1
    streams = generators(batch.seed, batch.family, [replication for replication, _ in batch.calls])
    started = time.perf_counter()
    try:
        for replication, position in batch.calls:
            x = dict(batch.designs[position])
            if reused and isinstance(model, PathModel):
                path, rng = cache.get(model, batch.seed, batch.family, replication)
                returned = model.run(x, path)
            else:
                rng = next(streams)
                returned = model(x, rng)
            if batch.watch_rng and not harvest.used_rng and rng is not None:
                harvest.used_rng = _was_used(rng, generator(batch.seed, batch.family, replication))
            if type(returned) is not dict:
                returned = _as_mapping(returned)
            if harvest.names is None:
                harvest.names = _names(returned)
            harvest.rows.append(_row(returned, harvest.names))
            if time.perf_counter() - started > SECONDS_TO_RETURN:
                break
    except KeyboardInterrupt as interrupt:
        harvest.cause = interrupt
    except Exception as error:
        harvest.failed = batch.calls[len(harvest.rows)]
        if isinstance(error, BadOutput):
            harvest.fault = str(error)
        else:
            harvest.fault = f"raised {type(error).__name__}: {error}"
            harvest.cause = error if paths else WorkerTraceback("\n" + traceback.format_exc())
    harvest.calls = batch.calls[: len(harvest.rows)]
    harvest.seconds = time.perf_counter() - started
    return harvest


def _was_used(rng: np.random.Generator, fresh: np.random.Generator) -> bool:
    spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
    return spawned > 0 or rng.bit_generator.state != fresh.bit_generator.state


def _as_mapping(returned: Any) -> Mapping[str, Any]:
    if hasattr(returned, "keys"):
        return dict(returned)
    if hasattr(returned, "_asdict"):
        return returned._asdict()
    raise BadOutput(f'returned {returned!r:.80}, not a dict of outputs such as {{"wait": 3.5}}')


def _names(returned: Mapping[str, Any]) -> tuple[str, ...]:
    if not returned or not all(isinstance(name, str) for name in returned):
        raise BadOutput(f"returned {returned!r:.80}, not one or more outputs with text as names")
    return tuple(returned)


def _row(returned: Mapping[str, Any], names: tuple[str, ...]) -> list[float]:
    # The usual case is checked in bulk; the loop below finds what is wrong with any other.
    if tuple(returned) == names:
        try:
            usual = array("d", returned.values()).tolist()
            if math.isfinite(sum(usual)):
                return usual
        except (TypeError, OverflowError):
            pass
    row = []
    for name in names:
        value = returned.get(name)
        try:
            finite = math.isfinite(value)  # type: ignore[arg-type]
        except (TypeError, OverflowError):
            finite = False
        if not finite:
            if name not in returned:
                raise BadOutput(changed_outputs(tuple(returned), names))
            raise BadOutput(f"returned {value!r:.80} for {name!r}, not a finite number")
        row.append(float(value))  # type: ignore[arg-type]
    if len(returned) != len(names):
        raise BadOutput(changed_outputs(tuple(returned), names))
    return row


def changed_outputs(found: tuple[str, ...], names: tuple[str, ...]) -> str:
    """Say how one replication's outputs differ from the others'."""
    return f"returned the outputs {list(found)} where other replications returned {list(names)}"
