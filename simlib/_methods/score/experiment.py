"""One set of random numbers, run at any value of the parameters, and the terms that it yields.

Every estimate here is the mean of terms that are independent, or nearly so: one a replication, or
one a batch when the rows are successive customers of one run.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from simlib._checks import check_count, check_option
from simlib._methods.score.inputs import Array, Family, Laws, Unusable, show
from simlib._methods.score.scores import scores
from simlib._running.rows import Performance, row_runner
from simlib._running.streams import Rng, generator, resolve_seed
from simlib._statistics import guard
from simlib._statistics.correlated import (
    batch_interval,
    batch_means,
    correlation_time,
    drift_doubt,
    length_doubt,
)
from simlib._statistics.intervals import Estimate, tail_risk

Control = Literal["optimal", "centre", "none"]

# By default a batch is worth this many independent rows, as long as there are 10 to 100 batches.
_BATCH = 50


@dataclass(frozen=True)
class Run:
    """The inputs y (rows, columns) and outputs z (n, outputs) at one value of the parameters.

    `units` is the number of independent terms that it yields: its rows, or its batches.
    """

    v: Array
    laws: Laws
    y: Array
    z: Array
    weights: Array
    single: bool
    units: int

    @property
    def values(self) -> Array:
        """The terms of J, of shape (units, outputs)."""
        return self.per_unit(self.z * self.weights[:, None])

    def per_unit(self, rows: Array) -> Array:
        """Reduce rows to independent terms."""
        return rows if self.units == len(rows) else batch_means(rows, self.units)


@dataclass(frozen=True)
class Derivatives:
    """Terms of the gradient (units, outputs, d) and Hessian (units, outputs, d, d).

    `scores` and `second_scores`, by which the outputs were multiplied, have a row a replication.
    `scale` is the change of each parameter that moves the inputs by about their own spread: one
    over the root of its Fisher information.
    """

    gradient: Array
    hessian: Array
    scores: Array
    second_scores: Array
    scale: Array


class Experiment:
    """A system, a sample size and the uniforms that every run of it shares."""

    def __init__(
        self,
        performance: Performance,
        family: Family,
        v: Array,
        *,
        n: int,
        rng: Rng,
        n_jobs: int | None,
        control: Control = "optimal",
        window: int | None = None,
        warm_up: int | None = None,
        batches: int | None = None,
    ) -> None:
        if not callable(performance):
            raise TypeError(f"performance must be a function of y, got {performance!r}")
        check_option("control", control, get_args(Control))
        self.family, self.control = family, control
        self.n = check_count("n", n, minimum=3)
        self.window, self.warm_up, self.batches = window, 0, batches
        if window is not None:
            if n_jobs not in (None, 1):
                raise ValueError(f"a window needs one unbroken run, so not n_jobs={n_jobs}")
            self._divide(check_count("window", window), warm_up, batches)
        elif warm_up is not None or batches is not None:
            raise ValueError("warm_up and batches apply to one long run, and need a window")
        self._outputs_of = row_runner(performance, n_jobs if window is None else None)
        self.rows_run = 0
        self._first = v, family(v)
        self.seed = resolve_seed(rng)
        shape = (self.warm_up + self.n, len(self._first[1].columns))
        self._uniforms = generator(self.seed, "inputs", 0).random(shape)

    def _divide(self, window: int, warm_up: int | None, batches: int | None) -> None:
        if self.n < 10 * window:
            raise ValueError(f"n must be at least ten windows of {window}, got {self.n}")
        self.window = window
        self.warm_up = check_count("warm_up", window if warm_up is None else warm_up, window - 1)
        if batches is not None:
            self.batches = check_count("batches", batches, minimum=3)
            if self.batches > self.n:
                raise ValueError(f"batches must be at most n={self.n}, got {batches}")

    def run(self, v: Array, proposal: Laws | None = None) -> Run:
        """Simulate at `v`, or from `proposal` with weights that stand for `v`."""
        start, first = self._first
        laws = first if np.array_equal(v, start) else self.family(v)
        first.check_support(laws)
        y = (proposal or laws).draw(self._uniforms)
        z = self._outputs_of(y)
        self.rows_run += len(y)
        if not (usable := np.abs(z) < 1e150).all():
            row = int(np.argwhere(~usable)[0, 0])
            raise Unusable(
                f"performance must be finite, but gave {show(z[row])} {laws.where} in row {row}, "
                f"where y = {show(y[row, :10], 4)} (rng={self.seed})"
            )
        weights = np.ones(self.n)
        if proposal is not None:
            weights = np.exp(laws.log_density(y) - proposal.log_density(y))
        kept = z.reshape(len(y), -1)[self.warm_up :]
        return Run(v, laws, y, kept, weights, z.ndim == 1, self._count_units(kept))

    def _count_units(self, z: Array) -> int:
        """Choose batches that are long beside both the window and the outputs' correlation."""
        if self.window is None:
            return self.n
        if self.batches is not None:
            return self.batches
        size = max(10 * self.window, _BATCH * max(map(correlation_time, z.T)))
        return int(np.clip(self.n // size, 10, 100))

    def estimate(self, rows: Array, units: int, confidence: float) -> Estimate:
        """Estimate the mean of one value a row, allowing for skew and for correlation."""
        if self.window is None:
            return guard.interval_bounds(rows, confidence).estimate
        return batch_interval(rows, units, confidence)

    def doubts(
        self, z: Array, units: int, confidence: float, cure: str = "Raise n"
    ) -> tuple[str, ...]:
        """Say why the intervals for the means of these outputs cannot be trusted."""
        outputs = named_outputs(z)
        if self.window is None:
            bounds = {name: guard.interval_bounds(rows, confidence) for name, rows in outputs}
            return guard.worded({name: each.doubt_with(cure) for name, each in bounds.items()})
        short = guard.worded({name: length_doubt(rows, units) for name, rows in outputs})
        return self.drifts(z) + short

    def drifts(self, z: Array) -> tuple[str, ...]:
        """Say which outputs of one long run have no steady state."""
        outputs = named_outputs(z) if self.window is not None else []
        return guard.worded({name: drift_doubt(rows) for name, rows in outputs})

    def derivatives(self, run: Run, order: int) -> Derivatives:
        """Return the terms of Eq. 11 and 12, less the control variate of Eq. 49."""
        # Weighted rows may lie where the inputs have no density, and so no score.
        live = run.weights > 0 if self.window is None else np.ones(len(run.y), dtype=bool)
        d = run.v.size
        s, h = np.zeros((len(run.y), d)), np.zeros((len(run.y), d, d))
        s[live], h[live] = scores(self.family, run.v, run.laws, run.y[live], order)
        if self.window is not None:
            # What adds over a window is S and its derivative, H - S^2 (Eq. 10).
            s, bend = (_windowed(rows, self.window)[-self.n :] for rows in (s, h - _outer(s)))
            h = bend + _outer(s)
        with np.errstate(divide="ignore"):
            scale = np.mean(s * s, axis=0) ** -0.5
        hessian = self._controlled(run, h.reshape(self.n, -1)).reshape(run.units, -1, d, d)
        return Derivatives(self._controlled(run, s), hessian, s, h, scale)

    def more_scores(self, run: Run, n: int) -> tuple[Array, Array]:
        """Return the scores of `n` further draws of the inputs. They need no simulation."""
        uniforms = generator(self.seed, "inputs", 1).random((n, len(run.laws.columns)))
        return scores(self.family, run.v, run.laws, run.laws.draw(uniforms), order=2)

    def _controlled(self, run: Run, score: Array) -> Array:
        """Return the terms (Z - b) S, which have the same mean for any baseline b."""
        score = (score * run.weights[:, None])[:, None, :]
        if self.control == "none":
            return run.per_unit(run.z[:, :, None] * score)
        # The result does not depend on this shift, but its rounding does.
        z = (run.z - run.z[np.argmax(run.weights)])[:, :, None]
        raw, control = run.per_unit(z * score), run.per_unit(score)
        if self.control == "centre":
            weights = run.weights[:, None, None]
            top, bottom = run.per_unit(z * weights), run.per_unit(weights)
        else:
            unit = control / np.maximum(np.abs(control).max(axis=0), 1e-300)
            top, bottom = raw * unit, control * unit
        # Each term's baseline is fitted to the other terms, which keeps the estimate unbiased.
        others = bottom.sum(axis=0) - bottom
        baseline = (top.sum(axis=0) - top) / np.where(others == 0, np.inf, others)
        terms = raw - baseline * control
        # The terms' spread misses the baseline's own error, which is all the error there is when
        # the control is perfect (one Bernoulli input). Widen them by its jackknife variance.
        missed = 2 * run.units * baseline.var(axis=0) * np.mean(control**2, axis=0)
        mean, variance = terms.mean(axis=0), terms.var(axis=0)
        widening = np.sqrt(variance + missed) / np.sqrt(np.where(variance > 0, variance, np.inf))
        return mean + (terms - mean) * widening


def check_order(order: int) -> None:
    """Refuse an order of Taylor expansion that is not estimated."""
    if order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, got {order!r}")


def named_outputs(z: Array) -> list[tuple[str, Array]]:
    """Return each column of `z` with the name that doubts give it."""
    return [("output" if z.shape[1] == 1 else f"output[{j}]", rows) for j, rows in enumerate(z.T)]


def _windowed(rows: Array, window: int) -> Array:
    """Sum each row with those before it in its window (Eq. 44)."""
    totals = np.concatenate([np.zeros_like(rows[:1]), np.cumsum(rows, axis=0)])
    return totals[window:] - totals[:-window]


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None, :]


def standard_error(terms: Array) -> Array:
    """Return the standard error of the mean along the first axis."""
    return terms.std(axis=0, ddof=1) / np.sqrt(len(terms))


def quantile(units: int, confidence: float) -> float:
    """Return the half-width of Student's interval, in standard errors."""
    return float(guard.student(units, tail_risk(confidence, "two-sided")))
