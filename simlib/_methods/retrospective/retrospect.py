"""Retrospective optimization: solve each sample path in hindsight, and study the optima."""

import heapq
import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from simlib._checks import check_count, check_probability, warn_of
from simlib._display import Displayed
from simlib._methods.retrospective.optima import Draw, Layout, Solve, hindsight, sample_optima
from simlib._running.runner import Execution, Runner
from simlib._running.streams import Rng
from simlib._statistics import guard
from simlib._statistics.intervals import binomial_interval

# `nearest` gives up on a feasibility test after this many points.
LATTICE_POINTS = 50_000


@dataclass(frozen=True, repr=False, eq=False)
class Retrospection(Displayed):
    """The optima of independent sample paths.

    `mode`, `mean`, `kurtosis`, `nearest` and `most_frequent` give points in the shape that
    `solve` returned: a number, a tuple or a dict.

    Attributes
    ----------
    confidence : float
        The level of each interval in `marginals` and `distribution`.
    seed : int
        Pass it as `rng` to repeat the run.
    doubts : tuple of str
        Which intervals in `marginals` cannot be trusted, why, and what would help.
    """

    _rows: NDArray[np.float64]
    _layout: Layout
    confidence: float
    seed: int
    doubts: tuple[str, ...] = field(default=(), init=False)

    def __post_init__(self) -> None:
        cure = "Solve more paths, or use the mode"
        named = {
            f"mean {self._layout.label(part)}": bounds.doubt_with(cure)
            for part, bounds in zip(self._layout.parts, self._bounds, strict=True)
        }
        object.__setattr__(self, "doubts", guard.worded(named))

    @property
    def n(self) -> int:
        """The number of paths."""
        return len(self._rows)

    def _frame(self, rows: NDArray[np.float64]) -> pd.DataFrame:
        parts, whole = self._layout.parts, self._layout.whole
        types = {part: "int64" if flag else float for part, flag in zip(parts, whole, strict=True)}
        return pd.DataFrame(rows, columns=list(parts)).astype(types)

    @cached_property
    def solutions(self) -> Any:
        """The optima in the order of their paths: an array, or a DataFrame if they are dicts."""
        if self._layout.kind == "mapping":
            return self._frame(self._rows).rename_axis("replication")
        rows = self._rows.astype(np.int64 if all(self._layout.whole) else float)
        return rows if self._layout.kind == "sequence" else rows[:, 0]

    @cached_property
    def _tally(self) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """The distinct optima and their counts: most frequent first, then smallest first."""
        rows, counts = np.unique(self._rows, axis=0, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        return rows[order], counts[order]

    @property
    def distribution(self) -> pd.DataFrame:
        """Each distinct optimum's count and share, with an exact interval, most frequent first."""
        rows, counts = self._tally
        shares = {k: binomial_interval(k, self.n, confidence=self.confidence) for k in set(counts)}
        table = [(k, shares[k].mean, shares[k].low, shares[k].high) for k in counts]
        index = self._frame(rows).set_index(list(self._layout.parts)).index
        return pd.DataFrame(table, index=index, columns=["count", "share", "low", "high"])

    def most_frequent(self, k: int) -> list[Any]:
        """Return up to `k` distinct optima, most frequent first: candidates for a search."""
        return [self._layout.point(row) for row in self._tally[0][: check_count("k", k)]]

    @property
    def mode(self) -> Any:
        """The most frequent optimum. None if the optima are real numbers that never repeat."""
        if self._tally[1][0] == 1 and not all(self._layout.whole):
            return None
        return self.most_frequent(1)[0]

    @property
    def mode_is_clear(self) -> bool:
        """Whether the sample shows, at this confidence, that its mode is the true one.

        A two-sided sign test of the two largest counts suffices for that, however many optima
        there are (Hung and Fithian, 2019, Rank verification for exponential families).
        """
        first, second = [*self._tally[1].tolist(), 0][:2]
        return bool(2 * special.bdtr(second, first + second, 0.5) <= 1 - self.confidence)

    @cached_property
    def _bounds(self) -> list[guard.Bounds]:
        return [guard.interval_bounds(values, self.confidence) for values in self._rows.T]

    @cached_property
    def marginals(self) -> pd.DataFrame:
        """Each part's mean with its standard error and interval, its `sd` and its `kurtosis`."""
        rows = []
        for values, bounds in zip(self._rows.T, self._bounds, strict=True):
            row = asdict(bounds.estimate)
            deviation = row["standard_error"] * math.sqrt(row.pop("n"))
            squares = ((values - row["mean"]) / (deviation or math.nan)) ** 2
            rows.append(
                row | {"sd": deviation, "kurtosis": (squares**2).mean() / squares.mean() ** 2}
            )
        return pd.DataFrame(rows, index=list(self._layout.parts))

    @property
    def mean(self) -> Any:
        """The mean optimum, part by part. Its uncertainty is in `marginals`."""
        return self._layout.pack(self.marginals["mean"].tolist())

    @property
    def kurtosis(self) -> Any:
        """Pearson's kurtosis of each part: 3 for a normal law, NaN for a constant."""
        return self._layout.pack(self.marginals["kurtosis"].tolist())

    def nearest(self, feasible: Iterable[Any] | Callable[[Any], bool] | None = None) -> Any:
        """Return the feasible point at the least Euclidean distance from the mean.

        Parameters
        ----------
        feasible : iterable or callable, optional
            The feasible points, or a test of one point. A test is tried on integers outwards
            from the mean, with any real parts held at theirs. By default the choice is among
            the optima that were seen, since each of those is feasible.
        """
        mean = self.marginals["mean"].to_numpy()
        if callable(feasible):
            for row in islice(_outwards(mean, self._layout.whole), LATTICE_POINTS):
                if feasible(self._layout.point(row)):
                    return self._layout.point(row)
            raise ValueError(
                f"feasible accepts no point near the mean {self.mean}; list the points instead"
            )
        if feasible is None:
            seen = self._tally[0]
            return self._layout.point(seen[((seen - mean) ** 2).sum(axis=1).argmin()])
        if not (points := list(feasible)):
            raise ValueError("feasible must hold at least one point, got none")
        return min(points, key=lambda point: math.dist(self._layout.row(point), mean))

    def _summary(self) -> tuple[str, pd.DataFrame]:
        counts = self._tally[1]
        text = f"The optima of {self.n:,} paths (seed {self.seed}), {len(counts):,} distinct. "
        if self.mode is None:
            text += "None repeats, so there is no mode."
        else:
            text += f"The mode is {self.mode}, on {counts[0] / self.n:.1%} of the paths"
            if len(counts) > 1:
                lead = "clearly" if self.mode_is_clear else "not clearly"
                text += f", {lead} ahead of {self.most_frequent(2)[1]} ({counts[1] / self.n:.1%})"
            text += "."
        text += f"\nIntervals are at {self.confidence * 100:g}% confidence."
        return text, self.marginals.drop(columns="standard_error")


def _outwards(centre: NDArray[np.float64], whole: tuple[bool, ...]) -> Iterator[tuple[float, ...]]:
    """Yield the points that are integers in their `whole` parts, nearest to `centre` first."""
    start = tuple(np.where(whole, np.rint(centre), centre).tolist())
    frontier, seen, target = [(0.0, start)], {start}, centre.tolist()
    while frontier:
        _, point = heapq.heappop(frontier)
        yield point
        for at in np.flatnonzero(whole).tolist():
            for step in (-1, 1):
                neighbour = (*point[:at], point[at] + step, *point[at + 1 :])
                if neighbour not in seen:
                    seen.add(neighbour)
                    heapq.heappush(frontier, (math.dist(neighbour, target), neighbour))


def retrospect(
    draw: Draw,
    solve: Solve,
    *,
    n: int = 2_000,
    confidence: float = 0.95,
    rng: Rng = None,
    n_jobs: int = 1,
    journal: str | os.PathLike[str] | None = None,
    model_version: str | None = None,
    progress: bool = True,
) -> Retrospection:
    """Draw sample paths, and find the design that would have been best on each.

    This is retrospective optimization [1]_. The mode is the design most likely to be best on the
    next path. Neither it nor the mean need be near the design that is best on average, since
    hindsight never pays for being wrong: judge them with `compare` or `select_best`.

    Parameters
    ----------
    draw : callable
        ``draw(rng)`` returns a path: all the random inputs of one replication. Path i comes from
        the stream that `replicate` gives replication i.
    solve : callable
        ``solve(path)`` returns that path's optimum: a number, or a sequence or dict of numbers,
        of the same shape on every path. Integers stay integers.
    n : int
        The number of paths. `select_mode` chooses it as it goes.
    confidence : float
        The level of the intervals for means and shares.
    rng, n_jobs, journal, model_version, progress
        As in `replicate`.

    Returns
    -------
    Retrospection

    Warns
    -----
    EstimateWarning
        With the result's `doubts`: a part of the optimum has no spread, few departures from its
        usual value, or a heavy tail.

    References
    ----------
    .. [1] Healy and Schruben (1991), Retrospective simulation response optimization, Winter
       Simulation Conference.
    """
    n, confidence = check_count("n", n, 2), check_probability("confidence", confidence)
    execution = Execution(n_jobs, journal, model_version, progress)
    with Runner(hindsight(draw, solve), execution, rng=rng, budget=n) as runner:
        optima = Retrospection(*sample_optima(runner, n), confidence, runner.seed)
    warn_of(optima.doubts)
    return optima
