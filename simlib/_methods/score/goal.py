"""Finding the parameters at which an expectation meets a target."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from simlib._checks import check_count, check_option, check_probability, warn_of
from simlib._display import Displayed
from simlib._methods.score.experiment import Control, Experiment, check_order, quantile
from simlib._methods.score.inputs import Array, Family, Inputs, as_numbers, as_value, show
from simlib._methods.score.iterates import NoRoot, RootSearch
from simlib._methods.score.newton import seek, seek_as_published
from simlib._methods.score.root import Root, as_published, enclose
from simlib._running.rows import Performance
from simlib._running.streams import Rng


@dataclass(frozen=True, repr=False, eq=False)
class Goal(Displayed):
    """The parameters that meet a target, or the reason why none were found.

    Attributes
    ----------
    x : float or array
        The root. If the search did not converge, the nearest value that it tried.
    low, high : float or array
        The confidence interval for each parameter of the root, taken alone and held within the
        bounds. If the search did not converge, the bounds themselves.
    standard_error, covariance : float or array
        Of `x`. They are infinite if the search did not converge.
    converged : bool
    message : str
        What was found, or why not.
    history : pandas.DataFrame
        A row for each value visited: `v`, the estimates `value`, `standard_error` and `gradient`,
        and the `change` to the next row, or to `x`. With several parameters, the columns are
        numbered.
    replications : int
        All the rows simulated, with those that measured slopes and intervals.
    confidence : float
    seed : int
        Pass it as `rng` to repeat the search.
    doubts : tuple of str
        Why the interval cannot be trusted, and what would help. Empty if there is no such reason.
    """

    x: Any
    low: Any
    high: Any
    standard_error: Any
    covariance: Any
    converged: bool
    message: str
    history: pd.DataFrame
    replications: int
    confidence: float
    seed: int
    _units: int
    doubts: tuple[str, ...] = ()

    def covers(self, v: ArrayLike) -> bool:
        """Say whether `v` lies in the joint confidence region, Hotelling's ellipsoid about `x`."""
        there = as_value(v, like=self.x)
        d, n = there.size, self._units
        if d == 1 or not self.converged:
            return bool(np.all((self.low <= there) & (there <= self.high)))
        errors = np.maximum(self.standard_error, 1e-150)
        correlation = self.covariance / np.outer(errors, errors)
        # The ellipsoid stretches to whichever side skew or an early stop lengthened an interval.
        reach = np.where(there > self.x, self.high - self.x, self.x - self.low)
        z = (there - self.x) / np.maximum(errors, reach / quantile(n, self.confidence))
        critical = special.fdtri(d, n - d, self.confidence) * d * (n - 1) / (n - d)
        return bool(z @ np.linalg.solve(correlation + 1e-12 * np.eye(d), z) <= critical)

    def _summary(self) -> tuple[str, pd.DataFrame | None]:
        if not self.converged:
            return self.message, None
        columns = (self.x, self.standard_error, self.low, self.high)
        table = pd.DataFrame(
            np.column_stack(columns),
            index=_numbered("v", np.shape(self.x)),
            columns=["x", "standard error", "low", "high"],
        )
        # Four digits would hide the interval of a root such as 1000.02.
        digits = 2 + np.log10(np.abs(table["x"]) / (table["standard error"] + 1e-300) + 10).max()
        for name in table:
            shown = 2 if name == "standard error" else int(min(digits, 12))
            table[name] = [show(value, shown) for value in table[name]]
        return f"{self.message} The intervals are at {100 * self.confidence:g}%.", table


def goal_seek(
    performance: Performance,
    inputs: Inputs,
    *,
    target: ArrayLike,
    start: ArrayLike,
    bounds: ArrayLike | None = None,
    n: int = 10_000,
    confidence: float = 0.95,
    rng: Rng = None,
    method: Literal["safeguarded", "arsham"] = "safeguarded",
    order: int = 1,
    control: Control = "optimal",
    tolerance: ArrayLike | None = None,
    max_runs: int | None = None,
    window: int | None = None,
    warm_up: int | None = None,
    batches: int | None = None,
    n_jobs: int | None = None,
) -> Goal:
    """Find the v at which J(v) = E[performance(Y)] equals `target`, with a confidence interval.

    Each run gives J and its slope, by the score function, and so a Newton step [1]_. All runs use
    the same random numbers. Where J meets the target more than once, the result describes the one
    root that was found.

    Parameters
    ----------
    performance, inputs, n, rng, control, window, warm_up, batches, n_jobs
        As in `sensitivity`. `n` is the size of each run.
    target : float or sequence of float
        One for each output of `performance`, and as many as there are parameters.
    start : float or sequence of float
        The first value of v.
    bounds : (low, high) or a sequence of such pairs, optional
        `inputs` is never called outside them. They may be infinite.
    confidence : float
        The level of the intervals, and of the region that `Goal.covers` tests.
    method : {"safeguarded", "arsham"}
        The default takes full steps, and falls back on a trust region, differences, bisection and
        a search of the bounds when a step or a slope is poor. "arsham" is the paper's iteration,
        with gains 9 / (9 + j), and its interval; for its estimator too, pass ``control="none"``.
    order : {1, 2}
        Newton's steps, or Halley's, which use the Hessian from the same run.
    tolerance : float or sequence of float, optional
        Stop at a step smaller than this, the paper's U. The interval includes the error of
        stopping. By default the search stops when more steps would move the root by about a tenth
        of its standard error.
    max_runs : int, optional
        Give up after this many runs: 100 for each parameter by default. Measuring a slope or an
        interval can take some more.

    Returns
    -------
    Goal
        Check `converged`. An unreachable target is a result, not an error.

    Raises
    ------
    ValueError
        If the support of an input moves with v.

    Warns
    -----
    EstimateWarning
        With the result's `doubts`: an output at the root rests on a few events or has a heavy
        tail, a run under a `window` is too short or drifts, or the paper's interval does not hold.

    References
    ----------
    .. [1] Arsham and Kljajić, Simulation system design, sections 4, 5 and 8.
    """
    confidence = check_probability("confidence", confidence)
    check_option("method", method, ("safeguarded", "arsham"))
    check_order(order)
    family, v = Family.around(inputs, "start", start, bounds)
    goal = np.atleast_1d(as_numbers("target", target))
    if goal.size != v.size:
        raise ValueError(
            f"there must be as many targets as parameters for a root to be determined, "
            f"got target={target!r} and start={start!r}"
        )
    smallest = np.zeros(1) if tolerance is None else as_numbers("tolerance", tolerance)
    if tolerance is not None and (smallest.size not in (1, v.size) or (smallest <= 0).any()):
        raise ValueError(f"tolerance must be positive, one or one a parameter, got {tolerance!r}")
    max_runs = check_count("max_runs", 100 * v.size if max_runs is None else max_runs)
    experiment = Experiment(
        performance,
        family,
        v,
        n=n,
        rng=rng,
        n_jobs=n_jobs,
        control=control,
        window=window,
        warm_up=warm_up,
        batches=batches,
    )
    search = RootSearch(experiment, goal, order=order, tolerance=smallest, max_runs=max_runs)
    search.visit(v)
    start_run = search.points[0]
    try:
        if method == "arsham":
            root = as_published(search, *seek_as_published(search, start_run), confidence)
        else:
            root = enclose(search, seek(search, start_run), confidence)
        message = _success(search, root)
    except NoRoot as failure:
        root, message = _failure(search, str(failure))
    if search.skipped:
        message += f" Values skipped: {len(search.skipped)}, the first because {search.skipped[0]}."
    warn_of(root.doubts)
    return Goal(
        x=family.plain(root.x),
        low=family.plain(root.low),
        high=family.plain(root.high),
        standard_error=family.plain(np.sqrt(np.diag(root.covariance))),
        covariance=root.covariance.item() if family.scalar else root.covariance,
        converged=bool(np.isfinite(root.covariance).all()),
        message=message,
        history=_history(search, root.x),
        replications=experiment.rows_run,
        confidence=confidence,
        seed=experiment.seed,
        _units=root.units,
        doubts=root.doubts,
    )


def _success(search: RootSearch, root: Root) -> str:
    message = (
        f"Converged on J = {show(search.target)} in {search.runs} runs of {search.experiment.n}."
    )
    if ((root.low == search.family.low) | (root.high == search.family.high)).any():
        message += " The interval meets a bound, so the true root may lie beyond it."
    return message


def _failure(search: RootSearch, reason: str) -> tuple[Root, str]:
    """End at the nearest value tried, with the bounds for an interval."""
    point, family = search.nearest(), search.family
    message = (
        f"Not converged: {reason}. The nearest is J = {show(point.outputs.mean(axis=0), 4)} "
        f"(standard error {show(point.error, 2)}) at v = {show(point.v, 6)}"
    )
    if (np.abs(point.gap) <= 2 * point.error).all():
        message += ", which is within noise of the target: raise n, or widen the bounds"
    doubts = search.experiment.drifts(point.outputs)
    unknown = np.diag(np.full(point.v.size, np.inf))
    return Root(point.v, family.low, family.high, unknown, point.units, doubts), message + "."


def _history(search: RootSearch, x: Array) -> pd.DataFrame:
    visited = [point.v for point in search.points]
    columns = {
        "v": np.array(visited),
        "value": np.array([point.outputs.mean(axis=0) for point in search.points]),
        "standard_error": np.array([point.error for point in search.points]),
        "gradient": np.array([point.slope for point in search.points]),
        "change": np.diff([*visited, x], axis=0),
    }
    return pd.DataFrame(
        np.hstack([values.reshape(len(visited), -1) for values in columns.values()]),
        index=pd.RangeIndex(1, len(visited) + 1, name="iteration"),
        columns=[
            label
            for name, values in columns.items()
            for label in _numbered(name, () if search.family.scalar else values.shape[1:])
        ],
    )


def _numbered(name: str, shape: tuple[int, ...]) -> list[str]:
    return ["_".join([name, *map(str, index)]) for index in np.ndindex(shape)]
