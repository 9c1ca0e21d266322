"""Calling a model for a batch of replications, in this process or in a worker."""

import os
import time
import traceback
from dataclasses import dataclass, field, replace

from simlib._problem import Design, Model
from simlib._running.outputs import BadOutput, Names, as_row
from simlib._running.paths import PathCache, PathModel
from simlib._running.streams import WatchedGenerator, generator

# A batch comes back after this long, done or not, so that a crash loses little.
SECONDS_TO_RETURN = 0.4

# A replication's number, and the number of its design.
Call = tuple[int, int]


@dataclass(frozen=True)
class Batch:
    """Calls to make, in the order of their replications."""

    seed: int
    family: str
    designs: dict[int, Design]
    calls: list[Call]
    watch_rng: bool


@dataclass
class BatchResult:
    """What came of a batch: a row for each of the first `calls`, and why the next has none.

    Each row has its own names. `not_numbers` shows a value of each output that was not a
    number, and so is NaN in `rows`.
    """

    calls: list[Call]
    rows: list[tuple[Names, list[float]]] = field(default_factory=list)
    not_numbers: dict[str, str] = field(default_factory=dict)
    seconds: float = 0.0
    used_rng: bool = False
    fault: str = ""
    cause: BaseException | None = None
    process: int = field(default_factory=os.getpid)


class WorkerTraceback(Exception):
    """The traceback of an error in a worker, as text: not every exception can be sent back."""


def run_batch(model: Model, batch: Batch, paths: PathCache) -> BatchResult:
    """Make the calls of `batch` in order, until they are done, one fails or time is up."""
    result = BatchResult(batch.calls)
    names: Names = ()
    started = time.perf_counter()
    try:
        for replication, design in batch.calls:
            x = dict(batch.designs[design])
            watched = batch.watch_rng and not result.used_rng
            if isinstance(model, PathModel):
                path, rng = paths.get(model, batch.seed, batch.family, replication, watched)
                returned = model.run(x, path)
            else:
                rng = generator(batch.seed, batch.family, replication, watched)
                returned = model(x, rng)
            if isinstance(rng, WatchedGenerator):
                result.used_rng = rng.was_touched()
            names, row = as_row(returned, names, result.not_numbers)
            result.rows.append((names, row))
            if time.perf_counter() - started > SECONDS_TO_RETURN:
                break
    except KeyboardInterrupt as interrupt:
        result.cause = interrupt
    except BadOutput as error:
        result.fault = str(error)
    except (Exception, SystemExit) as error:
        result.fault, result.cause = describe(error), error
    result.seconds = time.perf_counter() - started
    return result


def run_in_worker(model: Model, designs: dict[int, Design], batch: Batch) -> BatchResult:
    """Run a batch. If it has no designs of its own, they came with the model as `designs`."""
    result = run_batch(model, replace(batch, designs=batch.designs or designs), PathCache(0))
    if result.fault and result.cause:
        result.cause = WorkerTraceback("\n" + "".join(traceback.format_exception(result.cause)))
    return result


def describe(error: BaseException) -> str:
    """Say what a user's code did, as the end of a sentence about it."""
    if isinstance(error, SystemExit):
        return f"called sys.exit({'' if error.code is None else repr(error.code)})"
    return f"raised {type(error).__name__}: {error}"
