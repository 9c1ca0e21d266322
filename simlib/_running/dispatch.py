"""Cutting a round of calls into batches, and running them here or in workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from simlib._problem import Design, Model
from simlib._running.agreement import difference
from simlib._running.calls import Batch, BatchResult, Call, run_batch, run_in_worker
from simlib._running.paths import PathCache
from simlib._running.table import Integers, from_keys
from simlib._running.workers import Workers

# Long enough to hide the cost of sending a batch, short enough to lose little in a crash.
BATCH_SECONDS = 0.2
SHORTEST_BATCH_SECONDS = 0.005
# Less work than this is finished here before workers would have answered.
DISPATCH_SECONDS = 0.02
MOST_DESIGNS_NAMED = 20


class Dispatcher:
    """Runs the calls of one model. They point into `designs`, which the runner adds to."""

    def __init__(
        self, model: Model, designs: Sequence[Design], seed: int, workers: Workers, paths: PathCache
    ) -> None:
        self.used_rng = False
        self.in_flight = ""
        self._model, self._designs, self._seed = model, designs, seed
        self._workers, self._paths = workers, paths
        self._in_worker = partial(run_in_worker, model, {})
        self._seconds_a_call: float | None = None
        self._interrupted: list[Call] = []

    def close(self) -> None:
        """Let go of the paths, which an error's traceback would keep."""
        self._paths = PathCache(0)

    def run(self, family: str, keys: Integers, keep: Callable[[BatchResult], None]) -> None:
        """Make the calls `keys`, less any that a slow batch leaves over; `keep` each result."""
        pace = self._seconds_a_call
        brief = pace is not None and pace * len(keys) < DISPATCH_SECONDS
        try:
            if self._workers.count == 1 or brief:
                for batch in self._batches(family, keys, sharers=1):
                    self._take(run_batch(self._model, batch, self._paths), keep)
            else:
                self._run_in_workers(family, keys, keep)
        except (KeyboardInterrupt, ChildProcessError) as error:
            self.in_flight = self._name_in_flight()
            if self.in_flight and isinstance(error, ChildProcessError):
                error.args = (f"{error} {self.in_flight}",)
            elif self.in_flight:
                error.add_note(self.in_flight)
            raise

    def _run_in_workers(
        self, family: str, keys: Integers, keep: Callable[[BatchResult], None]
    ) -> None:
        function, batches = self._in_worker, self._batches(family, keys, self._workers.count)
        designs = {at: self._designs[at] for at in set(from_keys(keys)[1].tolist())}
        if not all(_is_plain(value) for x in designs.values() for value in x.values()):
            # Pickled apart from the model, a design's objects would not be those that it knows.
            function = partial(run_in_worker, self._model, designs)
            batches = (replace(batch, designs={}) for batch in batches)

        def check(batch: Batch, there: BatchResult) -> str:
            return difference(self._model, replace(batch, designs=designs), there)

        with closing(self._workers.map(function, batches, check)) as results:
            for _, result in results:
                self._take(result, keep)

    def _batches(self, family: str, keys: Integers, sharers: int) -> Iterator[Batch]:
        at = 0
        while at < len(keys):
            size = self._batch_size(len(keys) - at, sharers)
            replications, owners = (part.tolist() for part in from_keys(keys[at : at + size]))
            designs = {owner: self._designs[owner] for owner in set(owners)}
            calls = list(zip(replications, owners, strict=True))
            yield Batch(self._seed, family, designs, calls, watch_rng=not self.used_rng)
            at += size

    def _batch_size(self, left: int, sharers: int) -> int:
        if self._seconds_a_call is None:
            return 1
        size = BATCH_SECONDS / self._seconds_a_call
        if sharers > 1:
            # Batches shrink towards the end, so that workers finish together.
            shortest = SHORTEST_BATCH_SECONDS / self._seconds_a_call
            size = min(size, max(left / (2 * sharers), shortest))
        return max(1, int(size))

    def _take(self, result: BatchResult, keep: Callable[[BatchResult], None]) -> None:
        if result.rows:
            self._seconds_a_call = max(result.seconds / len(result.rows), 1e-6)
        self.used_rng |= result.used_rng
        keep(result)
        if isinstance(result.cause, KeyboardInterrupt):
            self._interrupted = result.calls[len(result.rows) :][:1]
            raise result.cause

    def _name_in_flight(self) -> str:
        batches = list(self._workers.in_flight.values())
        calls = self._interrupted + [call for batch in batches for call in batch.calls]
        first_replication: dict[int, int] = {}
        for replication, design in calls:
            first_replication.setdefault(design, replication)
        named = [
            f"{self._designs[design]!r:.300} from replication {replication}"
            for design, replication in list(first_replication.items())[:MOST_DESIGNS_NAMED]
        ]
        if more := len(first_replication) - len(named):
            named.append(f"and {more:,} more designs")
        return f"In flight: {'; '.join(named)}." if named else ""


def _is_plain(value: object) -> bool:
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return value is None or type(value) in (int, float, str, bool)
