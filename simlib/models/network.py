"""Sharing buffer spaces among the stations of a network (Healy and Schruben, 1991, section 2.2).

Until its first overflow, a network with buffers behaves like one with endless room. So a path is
the list of the times at which such a network first needs one more space, and where.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simlib._checks import check_count
from simlib._problem import Design, Integer, Known, Problem
from simlib._running.paths import PathModel
from simlib.models._compile import compiled

__all__ = ["Network"]

Path = tuple[NDArray[np.float64], NDArray[np.int64]]

MOST_JOBS = 2**21


@compiled()
def _records(
    durations: NDArray[np.float64],
    chances: NDArray[np.float64],
    routes: NDArray[np.float64],
    wanted: int,
    free: int,
) -> Path:
    """Return the first `wanted` record queues, or fewer if the random numbers run out.

    Row 0 of `durations` holds the gaps between arrivals, and row j + 1 station j's services.
    """
    stations, jobs = chances.shape
    times, places = np.empty(wanted), np.empty(wanted, np.int64)
    present, started = np.zeros(stations, np.int64), np.zeros(stations, np.int64)
    record, ends = np.full(stations, free), np.full(stations, np.inf)
    arrival, arrived, found = durations[0, 0], 1, 0
    while found < wanted and max(arrived, started.max()) < jobs - 1:
        # At equal times the later station goes first, and arrivals last: leaving makes room.
        source = stations - 1 - ends[::-1].argmin()
        if ends[source] <= arrival:
            now = ends[source]
            target = np.searchsorted(routes[source], chances[source, started[source] - 1], "right")
            present[source] -= 1
            ends[source] = np.inf
        else:
            now, source, target = arrival, 0, 0
            arrival += durations[0, arrived]
            arrived += 1
        if target < stations:
            present[target] += 1
            if present[target] > record[target]:
                record[target] += 1
                times[found], places[found] = now, target
                found += 1
        for station in (source, min(target, stations - 1)):
            if present[station] and ends[station] == np.inf:
                ends[station] = now + durations[station + 1, started[station]]
                started[station] += 1
    return times[:found], places[:found]


@dataclass(frozen=True, kw_only=True)
class Buffers:
    """What all networks share: single servers, an empty start, and arrivals at the first."""

    spaces: int = 10
    counts_service: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "spaces", check_count("spaces", self.spaces, 0))

    @cached_property
    def _routes(self) -> NDArray[np.float64]:
        """The routing probabilities, summed along each row."""
        raise NotImplementedError

    def _durations(self, rng: np.random.Generator, jobs: int) -> NDArray[np.float64]:
        raise NotImplementedError

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the design's variables: "buffer1" and so on."""
        return tuple(f"buffer{j + 1}" for j in range(len(self._routes)))

    @property
    def model(self) -> PathModel:
        """The model to replicate or compare. Its output "time" is that of the first overflow."""
        return PathModel(self.draw, self.run)

    @property
    def problem(self) -> Problem:
        """The problem of sharing all the spaces for the longest mean time to overflow."""

        def spaces(x: Design) -> int:
            return sum(x.values())

        return Problem(
            self.model,
            variables={name: Integer(0, self.spaces) for name in self.names},
            maximize="time",
            subject_to=[Known(spaces) == self.spaces],
        )

    def design(self, allocation: Sequence[int]) -> Design:
        """Return an allocation such as (6, 3, 1) as a design."""
        if len(allocation) != len(self.names):
            raise ValueError(f"allocation must have {len(self.names)} parts, got {allocation!r}")
        return {n: check_count(n, size, 0) for n, size in zip(self.names, allocation, strict=True)}

    def allocations(self) -> list[tuple[int, ...]]:
        """List every way to share all the spaces."""
        slots = self.spaces + len(self.names) - 1
        return [
            tuple(right - left - 1 for left, right in pairwise((-1, *bars, slots)))
            for bars in combinations(range(slots), len(self.names) - 1)
        ]

    def draw(self, rng: np.random.Generator) -> Path:
        """Draw a path: when, and at which station, each of ``spaces + 1`` spaces is needed."""
        stations, jobs = len(self.names), 4 * self.spaces + 32
        durations, chances = self._durations(rng, jobs), rng.random((stations, jobs))
        while True:
            path = _records(
                durations, chances, self._routes, self.spaces + 1, int(not self.counts_service)
            )
            if len(path[0]) > self.spaces:
                return path
            if jobs > MOST_JOBS:
                raise ValueError(
                    f"{self.spaces} spaces did not fill in {jobs:,} jobs: the load is too light "
                    "for an overflow to be simulated"
                )
            # Starting afresh would favour the paths that overflow early.
            durations = np.hstack([durations, self._durations(rng, jobs)])
            chances = np.hstack([chances, rng.random((stations, jobs))])
            jobs *= 2

    def run(self, x: Design, path: Path) -> dict[str, float]:
        """Return the time of an allocation's first overflow on a path."""
        room = [x[name] for name in self.names]
        if min(room) < 0 or sum(room) > self.spaces:
            raise ValueError(f"the buffers must share at most {self.spaces} spaces, got {x}")
        for time, station in zip(path[0].tolist(), path[1].tolist(), strict=True):
            room[station] -= 1
            if room[station] < 0:
                return {"time": time}
        raise ValueError(f"the path was drawn for fewer spaces than those of {x}")

    def solve(self, path: Path) -> tuple[int, ...]:
        """Return the allocation that lasts longest on a path: each space where it was needed."""
        return tuple(np.bincount(path[1][: self.spaces], minlength=len(self.names)).tolist())


@dataclass(frozen=True, kw_only=True)
class Network(Buffers):
    """An open network with branching, feedback and any laws for its times.

    Parameters
    ----------
    gaps : frozen SciPy distribution or float
        The time between arrivals at the first station. A number is a constant time.
    services : sequence
        Each station's service time, likewise.
    routing : matrix
        ``routing[i][j]`` is the probability that a job goes from station i to station j. With
        the rest of row i's probability it leaves.
    spaces : int
        The number of buffer spaces to share.
    counts_service : bool
        Whether the job in service takes up a space.
    """

    gaps: Any
    services: Sequence[Any]
    routing: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        super().__post_init__()
        for law in (self.gaps, *self.services):
            if not (hasattr(law, "rvs") or isinstance(law, Real)):
                raise TypeError(f"a time must be a SciPy distribution or a number, got {law!r}")
            if not (lowest := law.support()[0] if hasattr(law, "rvs") else law) >= 0:
                raise ValueError(
                    f"gaps and services must not be negative, but one reaches {lowest}"
                )
        size = len(self.services)
        if not size or [np.size(row) for row in self.routing] != [size] * size:
            raise ValueError(f"routing must be {size} by {size}, got {self.routing!r}")
        if not (np.min(self.routing) >= 0 and self._routes.max() <= 1 + 1e-9):
            raise ValueError(
                f"routing needs rows of probabilities that sum to 1 or less, got {self.routing!r}"
            )

    @cached_property
    def _routes(self) -> NDArray[np.float64]:
        return np.cumsum(self.routing, axis=1, dtype=float)

    def _durations(self, rng: np.random.Generator, jobs: int) -> NDArray[np.float64]:
        durations = np.empty((len(self.services) + 1, jobs))
        for row, law in zip(durations, (self.gaps, *self.services), strict=True):
            row[:] = law.rvs(size=jobs, random_state=rng) if hasattr(law, "rvs") else law
        return durations
