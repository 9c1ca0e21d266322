"""Local descent on a sample-path problem: probe, fit, propose, confirm.

Probes only point the way, so they get few replications. A move is decided on more.
"""

import math
from dataclasses import dataclass

import numpy as np

from simlib._methods.gauge import Array
from simlib._methods.sample_path.probing import Probing, probe
from simlib._methods.sample_path.proposals import Proposer
from simlib._methods.sample_path.responses import Responses
from simlib._methods.sample_path.steps import Steps
from simlib._methods.sample_path.surrogate import Surrogate, fit
from simlib._methods.space import Mask, Point

# A change of the objective this many times the typical one is a leap.
LEAP = 8


@dataclass(frozen=True)
class Sizes:
    """The replications of a probe, and of a point that may become the centre."""

    probe: int
    decide: int


@dataclass(frozen=True)
class Progress:
    """What one iteration found.

    Attributes
    ----------
    gained : bool
        It moved, and by more than noise explains.
    resolved : bool
        No step could shrink, because steps are at their least or noise hides the differences.
    noisy : bool
        Differences between points vary from stream to stream.
    """

    gained: bool
    resolved: bool
    noisy: bool


class Descent:
    """A centre, a step for each variable, and the means to improve them.

    Attributes
    ----------
    trail : list
        Every centre so far, ending with `z`.
    weighty : ndarray
        The discrete variables whose last probes made the objective leap.
    grainy : ndarray
        The responses whose differences stayed noisy however short the last steps.
    """

    def __init__(self, responses: Responses, z: Point, fixed: Mask | None = None) -> None:
        self.responses, self.space = responses, responses.space
        self.z, self.trail = z, [z]
        self.free = (self.space.width > 0) & (True if fixed is None else ~fixed)
        self.steps = Steps(self.space)
        self.surrogate: Surrogate | None = None
        self.weighty = np.zeros(len(z), dtype=bool)
        self.grainy = responses.gauge.counted
        self._stalled = True

    def iterate(self, sizes: Sizes) -> Progress:
        """Probe around the centre, move if a better point is confirmed, and adapt the steps."""
        responses = self.responses
        level, doubt = responses.summary(self.z, sizes.decide)
        probing = probe(responses, self.z, self.steps.lengths, self.free, sizes.probe)
        if probing is None:
            return Progress(gained=False, resolved=True, noisy=False)
        self.surrogate = surrogate = self._fit(probing)
        self.grainy = probing.grainy
        effects = np.abs(probing.changes[:, 0])
        leaps = effects > LEAP * (np.median(effects) or math.inf)
        self.weighty = probing.variables(leaps) & ~self.space.real

        target, gained, blocked = self._next_centre(probing, surrogate, sizes)
        # The responses that matter here: the objective, and the constraints within reach.
        matters = blocked | (level + 2 * np.maximum(probing.changes, 0).sum(axis=0) > 0)
        matters[0] = responses.simulated
        shrunk = self.steps.adapt(probing, level, doubt, matters, target - self.z, gained)
        self._stalled = not gained and responses.score(level).violation > 0
        if (target != self.z).any():
            self.z = target
            self.trail.append(target)
        varying = (probing.error > 1e-7 * surrogate.unit).any(axis=0) & matters
        noisy = sizes.probe == 1 or (varying | (blocked & (doubt > 0))).any()
        return Progress(gained, not shrunk, bool(noisy))

    def _fit(self, probing: Probing) -> Surrogate:
        """Fit the probes together with the nearest points that have half their replications."""
        responses, z, n, count = self.responses, self.z, probing.n, len(probing.points)
        steps, half = self.steps.lengths, (n + 1) // 2
        taken = {point.tobytes() for point in (z, *probing.points)}
        recent = list(responses.points.items())[-20 * count - 100 :]
        others = [p for key, p in recent if key not in taken and responses.size(p) >= half]
        variance = np.median(probing.error**2, axis=0)
        points, changes = np.array(probing.points), probing.changes
        noise = np.tile(variance, (count, 1))
        offsets = np.abs(np.reshape(others, (-1, len(z))) - z)
        distance = np.where(self.space.choice, 9 * offsets, offsets / steps).max(axis=1)
        nearest = np.argsort(distance, kind="stable")[: 2 * count + 12]
        near = [others[k] for k in nearest if distance[k] <= 3]
        for size in dict.fromkeys((n, half)):
            if group := [p for p in near if (n if responses.size(p) >= n else half) == size]:
                levels = responses.gauge.levels(responses.table([z, *group], size))
                points, changes = np.r_[points, group], np.r_[changes, levels[1:] - levels[0]]
                noise = np.r_[noise, np.tile(variance * n / size, (len(group), 1))]
        return fit(self.space, z, steps, points, changes, noise, count)

    def _next_centre(
        self, probing: Probing, surrogate: Surrogate, sizes: Sizes
    ) -> tuple[Point, bool, Mask]:
        """Return where to go, whether that is a clear gain, and which constraints blocked.

        A proposal that breaks a limit is tried again with the surrogate's error allowed for, then
        with a smaller radius. The best probe is the last resort.
        """
        responses, grainy = self.responses, probing.grainy[0]
        level = responses.summary(self.z, sizes.decide)[0]
        score = responses.score(level)
        # A violation justifies a leap in the objective only if it is clear, and small moves fail.
        clear = responses.hopeful_score(self.z, sizes.decide).violation > 0
        excused = score.violation > 0 and not (clear and self._stalled)
        free = self.free & ~(self.weighty & excused)
        proposer = Proposer(responses, surrogate, free)
        # Against grainy noise the surrogate, which pools all the probes, is the better judge.
        trust = np.zeros(len(level))
        trust[0] = grainy and (self.space.real.any() or not self.steps.unit_integers)
        blocked = np.zeros(len(level), dtype=bool)
        tried = {self.z.tobytes()}
        shift, radius, corrected = np.zeros(len(level)), 1.0, False
        for _ in range(4):
            z = proposer.propose(level + shift, radius)
            if not shift.any() and (z == self.z).all():
                break
            promised = level + surrogate.change(z)
            if not responses.simulated:
                promised[0] = responses.known_objective(z)
            worse = responses.score(promised).objective > score.objective
            pointless = score.violation == 0 and worse
            error = np.zeros(len(level))
            if z.tobytes() not in tried and not pointless and self.space.allows(z):
                tried.add(z.tobytes())
                found, noise = self.assess(z, level, sizes)
                if responses.score(found - trust * noise) < score:
                    return z, self._is_clear(level, found, noise), blocked
                broken = np.r_[False, found[1:] > 0]
                blocked |= broken
                error = np.maximum(found - promised, 0) * broken
            if error.any() and not corrected:
                shift, corrected = 1.2 * error, True
            else:
                shift, radius, corrected = shift * 0.4, radius * 0.4, False

        hopes = [(responses.score(level + change), k) for k, change in enumerate(probing.changes)]
        hope, best = min((h for h in hopes if free[probing.leads[h[1]]]), default=(score, 0))
        if hope < score and probing.points[best].tobytes() not in tried:
            found, noise = self.assess(probing.points[best], level, sizes)
            clear = self._is_clear(level, found, noise)
            if responses.score(found) < score and (clear or not grainy):
                return probing.points[best], clear, blocked
        return self.z, False, blocked

    def _is_clear(self, level: Array, found: Array, noise: float) -> bool:
        before, after = self.responses.score(level), self.responses.score(found)
        if before.violation > 0:
            return after.violation < 0.9 * before.violation
        assert self.surrogate is not None
        return level[0] - found[0] > max(1.5 * noise, 0.02 * self.surrogate.unit[0])

    def assess(self, z: Point, level: Array, sizes: Sizes) -> tuple[Array, float]:
        """Return the responses at `z`, and the standard error of its objective's difference.

        A point that few replications show to be clearly worse than the centre gets no more.
        """
        responses = self.responses
        early = max(sizes.probe, 3)
        for n in (early, sizes.decide) if 2 * early <= sizes.decide else (sizes.decide,):
            table = responses.table([self.z, z], n)
            values, levels = responses.gauge.values(table), responses.levels([self.z, z], n)
            error = (values[1] - values[0]).std(axis=1) / math.sqrt(max(1, n - 1))
            if n == sizes.decide:
                return levels[1], float(error[0])
            found = level + levels[1] - levels[0]
            if responses.score(found - 2.5 * error)[:2] > responses.score(level)[:2]:
                break
        return found, float(error[0])
