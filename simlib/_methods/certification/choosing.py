"""Which candidate to test next, and when to give a test up. The risk depends on none of it."""

import math
from collections.abc import Sequence

from scipy import special

from simlib._methods.evidence import FEWEST_FOR_A_MEAN, Trial
from simlib._methods.search import settings
from simlib._methods.search.session import Adviser, Candidate
from simlib._problem import Design, Problem

# The hazard of a chance of about one in a thousand.
LONG_SHOT = 7.0


def safe(
    adviser: Adviser, looks: dict[int, float], starts: Sequence[Design], trials: Sequence[Trial]
) -> Candidate | None:
    """Choose the best candidate that is very likely to pass, or else the likeliest.

    It aims at the first look, or at the second if nothing is likely to pass so soon.
    """
    for n, alpha in list(looks.items())[:2]:
        proposed = adviser.candidates(n, alpha)
        candidates = _not_refuted(proposed, trials)
        if any(c.chance > 0.5 for c in candidates):
            break
    least = min((c.hazard for c in candidates), default=math.inf)
    if least > max(LONG_SHOT, min(c.hazard for c in proposed)):
        return None
    enough = max(-math.log(settings.SAFE), least + 0.02)
    # The answer must not be worse than a start that could have been certified.
    untested = [x for x in starts if all(x != trial.x for trial in trials)]
    fit = [c for c in candidates if c.hazard <= enough or (c.x in untested and c.chance > 0.1)]
    return min(fit, key=lambda c: c.objective)


def bold(
    adviser: Adviser, n: int, alpha: float, certified: Design, trials: Sequence[Trial]
) -> Candidate | None:
    """Choose the candidate whose test has the greatest expected gain."""
    to_beat = adviser.objective(certified)
    candidates = _not_refuted(adviser.candidates(n, alpha), trials)
    better = [c for c in candidates if c.objective < to_beat and c.hazard < LONG_SHOT]
    return max(better, key=lambda c: c.chance * (to_beat - c.objective), default=None)


def _not_refuted(candidates: Sequence[Candidate], trials: Sequence[Trial]) -> list[Candidate]:
    refuted = [trial.x for trial in trials if trial.status == "infeasible"]
    return [c for c in candidates if c.x not in refuted]


def hopeless(problem: Problem, n: int, latest: float, least: float, trial: Trial) -> bool:
    """Tell whether a test of at most `latest` so far has less than the `least` chance at `n`."""
    if trial.n > latest:
        return False
    done, chance = trial.n / n, 1.0
    for c, check in zip(problem.stochastic, trial.checks, strict=True):
        estimate = check.estimate
        margin = estimate.high - estimate.mean if c.sense == "<=" else estimate.mean - estimate.low
        # Two standard errors shrink as the root of n, and the allowance for skew as n itself.
        plain = min(margin, 2 * estimate.standard_error)
        room = -c.excess(estimate.mean) - plain * math.sqrt(done) - (margin - plain) * done
        error = estimate.standard_error * math.sqrt(1 - done)
        chance *= special.ndtr(room / error) if error > 0 and math.isfinite(room) else room > 0
    return chance < least


def nearest(
    problem: Problem, adviser: Adviser, trials: Sequence[Trial], risk: float
) -> tuple[Design, Trial | None]:
    """Return the design nearest to a certificate. It is infeasible only if none has a chance."""

    def looks_feasible(trial: Trial) -> bool:
        pairs = zip(problem.stochastic, trial.checks, strict=True)
        return all(c.excess(check.estimate.mean) <= 0 for c, check in pairs)

    if promising := list(filter(looks_feasible, trials)):
        return promising[-1].x, promising[-1]
    n = max(FEWEST_FOR_A_MEAN, sum(trial.n for trial in trials))
    candidates = adviser.candidates(4 * n, risk)
    hopeful = [c for c in _not_refuted(candidates, trials) if c.hazard < LONG_SHOT]
    likeliest = min(hopeful or candidates, key=lambda c: c.hazard).x
    own = [trial for trial in trials if trial.x == likeliest]
    if hopeful or not trials:
        return likeliest, own[-1] if own else None
    trial = ([trial for trial in trials if trial.status == "undecided"] or own or trials)[-1]
    return trial.x, trial
