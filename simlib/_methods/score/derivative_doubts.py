"""Why the intervals of score-function derivatives may miss, beyond what their terms show.

A term is an output times a score, or times its square, so its tail is far longer than either's.
A run that drew none of that tail looks precise, and misses. benchmarks/calibration_score.py
measures the constants.
"""

import numpy as np

from simlib._methods.score.experiment import (
    Derivatives,
    Experiment,
    Run,
    named_outputs,
    quantile,
    standard_error,
)
from simlib._methods.score.inputs import Array
from simlib._statistics import guard, skew
from simlib._statistics.correlated import autocorrelations

# Outputs at larger scores than a run drew are taken to stray this many times as far as any that
# was seen: if their tail is no longer than an exponential's, and if it may be a lognormal's.
_FURTHER = (3, 6)
# The fewest replications for which that is enough.
_FEWEST = 30
# A window is too short if it biases a gradient by more than this many standard errors.
_MOST_BIAS = 0.4
# A score is a difference over a tiny step, so it has the rounding of a number this many times as
# large. Equal scores of a discrete input may differ by that.
_MAGNIFIED = 1e6


def unseen_terms(experiment: Experiment, run: Run, derivatives: Derivatives) -> list[Array]:
    """Return how far scores larger than any in the run could move the gradient and the Hessian.

    The scores' law is known, so this is large in just those runs that lack their tail.
    """
    seen = derivatives.scores, derivatives.second_scores
    more = experiment.more_scores(run, 2000 + 2 * run.units)
    ginis = [skew.tail_gini(z) + z.size**-0.5 for z in run.z.T]
    further = np.interp(ginis, (skew.EXPONENTIAL_GINI, skew.LOGNORMAL_GINI), _FURTHER)
    strays = further * np.abs(run.z - run.z.mean(axis=0)).max(axis=0)
    allowances = []
    for own, sizes in zip(seen, map(np.abs, more), strict=True):
        beyond = sizes > (1 + _MAGNIFIED * guard.ROUNDING) * np.abs(own).max(axis=0)
        allowances.append(np.multiply.outer(strays, (sizes * beyond).mean(axis=0)))
    return allowances


def balance_doubts(run: Run, derivatives: Derivatives) -> tuple[str, ...]:
    """Say if the scores are far from the zero mean that they have over the inputs' whole range."""
    scores = run.per_unit(derivatives.scores)
    allowance = max(8, quantile(run.units, 1 - 1e-6)) * standard_error(scores)
    if (np.abs(scores.mean(axis=0)) <= allowance).all():
        return ()
    return (
        "The scores do not average zero, so the derivatives are wrong. Either a rare input was "
        "never drawn (raise n or pass a proposal), or a density has a jump that moves with v.",
    )


def size_doubts(run: Run, derivatives: Derivatives) -> dict[str, str]:
    """Say if there are too few independent replications, or too few with a rare input."""
    if run.units < _FEWEST:
        cause = f"a run of {run.units} is too small to show the tail of their terms"
        return {"the derivatives": f"{cause}. Raise n to {_FEWEST} or more."}
    scores = [guard.without_rounding(s, _MAGNIFIED * np.abs(s).max()) for s in derivatives.scores.T]
    if any(np.ptp(each) > 0 and guard.is_quiet(each) for each in scores):
        cause = "they rest on a few draws of a rare input"
        return {"the derivatives": f"{cause}. Raise n, or pass a proposal."}
    return {}


@np.errstate(all="ignore")
def window_doubts(run: Run, derivatives: Derivatives, window: int) -> dict[str, str]:
    """Name the outputs that remember more of the past than the window holds.

    The share of a derivative that the window misses is taken to be the share of the output's
    autocorrelation that lies beyond it.
    """
    sizes = np.abs(derivatives.gradient.mean(axis=0)) / standard_error(derivatives.gradient)
    doubts = {}
    for (name, rows), size in zip(named_outputs(run.z), sizes.max(axis=1), strict=True):
        pairs = autocorrelations(rows)
        held = pairs.cumsum()
        bias = max(size, 1) * (pairs.sum() - held) / held
        if (needed := 2 * (1 + int(np.argmax(bias <= _MOST_BIAS)))) > max(window, 2):
            doubts[name] = (
                f"it remembers more than the last {window} rows, so its derivatives are biased. "
                f"Use a window of {needed} or more."
            )
    return doubts
