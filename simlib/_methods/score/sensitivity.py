"""The value, gradient and Hessian of an expectation, from one run."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simlib._checks import check_positive, check_probability, warn_of
from simlib._display import Displayed
from simlib._methods.score.derivative_doubts import (
    balance_doubts,
    size_doubts,
    unseen_terms,
    window_doubts,
)
from simlib._methods.score.experiment import Control, Derivatives, Experiment, check_order
from simlib._methods.score.inputs import Array, Family, Inputs, Laws, as_numbers, as_value, show
from simlib._running.rows import Performance
from simlib._running.streams import Rng
from simlib._statistics import guard
from simlib._statistics.correlated import batch_means
from simlib._statistics.intervals import interval, tail_risk


@dataclass(frozen=True, repr=False)
class Sensitivity(Displayed):
    """J(v) = E[Z] and its derivatives at one value of v.

    With one parameter and one output each field is an `Estimate`. Otherwise it is an array of
    them, indexed first by output (if there are several) and then by parameter.

    Attributes
    ----------
    value, gradient, hessian : Estimate or array of Estimate
        With several outputs, `gradient` is the Jacobian.
    at : float or array
    confidence : float
        The level of each interval, taken alone.
    seed : int
        Pass it as `rng` to repeat the run.
    doubts : tuple of str
        Which intervals cannot be trusted, why, and what would help. Empty if there are none.
    """

    value: Any
    gradient: Any
    hessian: Any
    at: Any
    confidence: float
    seed: int
    _values: Array = field(compare=False)
    _derivatives: Derivatives = field(compare=False)
    _outputs: Array = field(compare=False)
    _weights: Array = field(compare=False)
    doubts: tuple[str, ...] = ()

    def taylor(self, v: ArrayLike, *, order: int = 2) -> Any:
        """Predict J(v) by the Taylor metamodel of `order` 1 or 2 (Eq. 4).

        The interval allows for sampling error, and not for the terms left out.
        """
        check_order(order)
        step = np.atleast_1d(as_value(v, like=self.at) - self.at)
        terms = self._values + self._derivatives.gradient @ step
        if order == 2:
            terms = terms + self._derivatives.hessian @ step @ step / 2
        return self._derived("prediction", terms)

    def expected_loss(self, target: ArrayLike, *, cost: float = 1, tolerance: float = 1) -> Any:
        """Estimate the mean of the quadratic loss ``cost * ((Z - target) / tolerance)**2``.

        This is the risk function of Eq. 17: squared bias plus variance, in units of `cost`, the
        loss of missing the target by `tolerance`. It returns an `Estimate` for each output.
        """
        goal = as_numbers("target", target)
        if goal.size != self._outputs.shape[1]:
            raise ValueError(f"target must have one number for each output, got {target!r}")
        factor = check_positive("cost", cost) / check_positive("tolerance", tolerance) ** 2
        losses = factor * (self._outputs - goal) ** 2 * self._weights[:, None]
        return self._derived("loss", batch_means(losses, len(self._values)))

    def _derived(self, name: str, terms: Array) -> Any:
        estimates, doubts = _estimates(name, terms, np.shape(self.value), self.confidence)
        warn_of(guard.worded(doubts))
        return estimates

    def _summary(self) -> tuple[str, pd.DataFrame]:
        rows = {
            _label(name, index): (e.mean, e.standard_error, e.low, e.high)
            for name in ("value", "gradient", "hessian")
            for index, e in np.ndenumerate(np.asarray(getattr(self, name)))
        }
        table = pd.DataFrame(rows, index=["estimate", "standard error", "low", "high"]).T
        level = f"{100 * self.confidence:g}%"
        return f"Sensitivity at v = {show(self.at)}, with {level} intervals", table


def sensitivity(
    performance: Performance,
    inputs: Inputs,
    *,
    at: ArrayLike,
    n: int = 10_000,
    rng: Rng = None,
    confidence: float = 0.95,
    control: Control = "optimal",
    proposal: Any = None,
    bounds: ArrayLike | None = None,
    window: int | None = None,
    warm_up: int | None = None,
    batches: int | None = None,
    n_jobs: int | None = None,
) -> Sensitivity:
    """Estimate J(v) = E[performance(Y)] and its first two derivatives from one run.

    The derivatives are means of the output times the score of the inputs [1]_, so `performance`
    need not be smooth. The score is derived from `inputs`.

    Parameters
    ----------
    performance : callable
        Maps y of shape (n, columns) to shape (n,), or (n, outputs). It must not depend on v.
    inputs : callable
        Maps v to a list of independent, frozen SciPy distributions, one for each column of y.
        They may be continuous or discrete, and some may ignore v.
    at : float or sequence of float
        The value of v. `inputs` gets a float, or an array if this is a sequence.
    n : int
        The number of replications, or with `window` the rows kept after the warm-up.
    rng : None, int, SeedSequence or Generator
    confidence : float
        The level of each interval.
    control : {"optimal", "centre", "none"}
        The baseline subtracted from the output in the derivatives: the one of least variance
        (Eq. 49), the mean (Eq. 48), or none (the paper's Eq. 11 and 12).
    proposal : list of distributions, optional
        Draw from these instead and weight by the likelihood ratio: importance sampling (Eq. 50).
    bounds : (low, high) or a sequence of such pairs, optional
        `inputs` is called near `at`, and never outside these.
    window : int, optional
        For a steady state. The rows of y are then successive customers of one run, each output is
        paired with the score of its last `window` rows, and errors come from batch means. Too
        short a window biases the derivatives; a long one makes them noisy.
    warm_up, batches : int, optional
        With `window`: the rows to drop (one window), and the number of batches. By default there
        are 10 to 100, each long beside both the window and the outputs' correlation.
    n_jobs : int, optional
        Share fixed blocks of rows among this many workers; -1 uses all cores. The result is the
        same for any number. By default `performance` gets all the rows in one call.

    Returns
    -------
    Sensitivity

    Raises
    ------
    ValueError
        If the support of an input moves with v, as that of Uniform(0, v) does.

    Warns
    -----
    EstimateWarning
        With the result's `doubts`: an output or an input has few events, an output has a heavy
        tail, `n` is below 30, the scores do not average zero, or under a `window` the run drifts,
        or it or the window is too short.

    References
    ----------
    .. [1] Arsham and Kljajić, Simulation system design, sections 2, 7 and 8.
    """
    confidence = check_probability("confidence", confidence)
    family, v = Family.around(inputs, "at", at, bounds)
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
    if proposal is not None and window is not None:
        raise ValueError("proposal weights independent replications, and cannot go with a window")
    run = experiment.run(v, None if proposal is None else _covering(proposal, family(v)))
    derivatives = experiment.derivatives(run, order=2)
    outputs = () if run.single else run.z.shape[1:]
    parameters = () if family.scalar else v.shape
    weighted = run.z * run.weights[:, None]
    values = [experiment.estimate(rows, run.units, confidence) for rows in weighted.T]
    is_plain = window is None and proposal is None
    unseen = unseen_terms(experiment, run, derivatives) if is_plain else [None, None]
    gradient, gradient_doubts = _estimates(
        "gradient", derivatives.gradient, outputs + parameters, confidence, unseen[0]
    )
    hessian, hessian_doubts = _estimates(
        "hessian", derivatives.hessian, outputs + 2 * parameters, confidence, unseen[1]
    )
    hidden = (
        size_doubts(run, derivatives) if window is None else window_doubts(run, derivatives, window)
    )
    doubts = experiment.doubts(weighted, run.units, confidence, "Raise n, or pass a proposal")
    doubts += guard.worded({**gradient_doubts, **hessian_doubts, **hidden})
    if proposal is None:
        doubts += balance_doubts(run, derivatives)
    warn_of(doubts)
    return Sensitivity(
        np.array(values, dtype=object).reshape(outputs)[()],
        gradient,
        hessian,
        family.plain(v),
        confidence,
        experiment.seed,
        run.values,
        derivatives,
        run.z,
        run.weights,
        doubts,
    )


def _label(name: str, index: tuple[int, ...]) -> str:
    return name + (str(list(index)) if index else "")


def _estimates(
    name: str, terms: Array, shape: tuple[int, ...], confidence: float, unseen: Array | None = None
) -> tuple[Any, dict[str, guard.Doubt | None]]:
    """Return an `Estimate` for each entry of the terms, in `shape`, and the doubt about each.

    Where the allowance for `unseen` terms is known, it takes the place of the guard's doubts.
    """
    estimates, doubts = np.empty(shape, dtype=object), {}
    risk = tail_risk(confidence, "two-sided")
    for index, column in zip(np.ndindex(shape), terms.reshape(len(terms), -1).T, strict=True):
        if not column.any():
            # Terms that are all zero come from a density that does not respond: they are exact.
            estimates[index] = interval(column)
        elif unseen is None:
            bounds = guard.interval_bounds(column, confidence)
            estimates[index] = bounds.estimate
            doubts[_label(name, index)] = bounds.doubt_with("Raise n")
        else:
            e, extra = guard.mean_bounds(column, risk, risk).estimate, unseen.reshape(shape)[index]
            below, above = math.hypot(e.mean - e.low, extra), math.hypot(e.high - e.mean, extra)
            estimates[index] = replace(e, low=e.mean - below, high=e.mean + above)
    return estimates[()], doubts


def _covering(proposal: Any, laws: Laws) -> Laws:
    """Return the proposal, if it can produce everything that the inputs can."""
    other = Laws(proposal, "in proposal")
    for ours, theirs, columns in laws.groups(other):
        narrower = theirs.support[0] > ours.support[0] or theirs.support[1] < ours.support[1]
        if narrower or ours.discrete != theirs.discrete:
            raise ValueError(
                f"proposal {columns[0]} must be of the same kind as its input, discrete or "
                f"continuous, and cover its support {show(ours.support)}; "
                f"it has {show(theirs.support)}"
            )
    return other
