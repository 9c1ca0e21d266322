"""Which designs the metamodel proposes for testing, before and after a first certificate."""

import math

import numpy as np
from scipy import special

from simlib._methods.evidence import FEWEST_FOR_A_MEAN
from simlib._methods.search import settings
from simlib._methods.search.forecast import Forecast
from simlib._methods.search.region import Region
from simlib._methods.search.review import review_region
from simlib._methods.search.session import Candidate, Review, hazard_of
from simlib._methods.search.shortlist import Shortlist, own_scores
from simlib._methods.space import Point
from simlib._problem import Design, Outputs

# The hazard of an even chance, near enough.
EVEN = 0.7

# A point, and the hazard of its test.
Proposal = tuple[Point, float]


class RegionAdviser:
    """Proposes the metamodel's best designs for certification, and learns from the tests.

    `starts` holds the incumbent and the user's starts, run on common streams.
    """

    def __init__(self, region: Region, starts: Shortlist | None) -> None:
        self._region, self._starts = region, starts
        self._search, self._space = region.search, region.search.space
        self._failures = 0
        self._certified: Design | None = None
        self._failed: Design | None = None

    def objective(self, x: Design) -> float:
        """Return the signed objective of a design."""
        starts = self._starts
        if starts and self._region.model.simulated and x in starts.designs[1:]:
            # A start may lie far outside the trust region, where the metamodel knows nothing.
            incumbent = starts.designs[0]
            return self.objective(incumbent) + starts.objective(x) - starts.objective(incumbent)
        return self._region.objective(self._space.point(x))

    def candidates(self, n: int, alpha: float) -> list[Candidate]:
        """Return the metamodel's best designs, from bold to safe, and the starts."""
        found = [(self._region.centre, 0.0)]
        if self._search.problem.stochastic:
            if self._certified is None:
                found = self._with_retreat(self._up_to_safe(n, alpha), n >= self._search.remaining)
            else:
                found = self._better_than(self._certified, Forecast(self._region.model, n, alpha))
        designs = [(self._space.design(z), hazard) for z, hazard in found]
        if self._starts:
            starts = [c for c in self._starts.candidates(n, alpha) if c.x in self._search.starts]
            designs += [(c.x, self._hazard_of_start(c)) for c in starts]
        return [Candidate(x, self.objective(x), hazard) for x, hazard in designs]

    def _hazard_of_start(self, start: Candidate) -> float:
        """Give a start the benefit of the doubt, since a small sample makes many limits unsure."""
        assert self._starts is not None
        scores = self._starts.scores(start.x, 10**6, 0.5)
        # The more limits there are, the worse one of them looks by chance.
        is_plausible = scores.min(initial=0) > special.ndtri(0.3 / max(1, len(scores)))
        return min(start.hazard, settings.LAST_RESORT) if is_plausible else start.hazard

    def _up_to_safe(self, n: int, alpha: float) -> list[Proposal]:
        """Solve with ever more caution and reach, until a design is very likely to pass.

        A test whose failure cannot be made good asks for more, and doubts the metamodel.
        """
        can_fail = not self._failures and n < self._search.remaining
        enough, doubt = (settings.FIRST_SAFE, 1.0) if can_fail else (settings.SAFE, settings.DOUBT)
        forecast = Forecast(self._region.model, n, alpha, doubt)
        found, caution, reach = [], settings.CAUTION * settings.SAFER, settings.REACH
        for _ in range(4):
            found.append(self._region.best(forecast, caution, reach))
            if math.exp(-found[-1][1]) > enough:
                break
            caution, reach = caution * settings.SAFER, reach * settings.FURTHER
        return found

    def _better_than(self, certified: Design, forecast: Forecast) -> list[Proposal]:
        """Solve for the greatest promise: there, a failure costs as much as a pass would gain."""
        region, caution, found = self._region, settings.CAUTION / 2, []
        to_beat = self.objective(certified)
        # The region has moved to a tested design, and must still reach where the search ended.
        reach = max(settings.REACH, region.distance(region.path[-1]))
        for _ in range(3):
            found.append(region.best(forecast, caution, reach))
            gain = (to_beat - region.objective(found[-1][0])) / region.model.size
            caution = math.sqrt(caution * gain) if gain > 0 else caution / 6
        if any(region.objective(z) < to_beat and hazard < EVEN for z, hazard in found):
            return found
        return [
            *found,
            *self._backed_off(found[-1][0], certified, forecast),
            *self._proven(forecast),
        ]

    def _backed_off(self, z: Point, certified: Design, forecast: Forecast) -> list[Proposal]:
        """Step from a design that is too bold towards the certified one. The limit lies between."""
        space = self._space
        too_bold = z if self._failed is None else space.point(self._failed)
        z = self._region.scales.between(too_bold, space.point(certified), settings.BACK_OFF)
        z = space.repair(z, self._search.rng)
        if not space.allows(z) or (z == too_bold).all():
            return []
        return [(z, min(forecast.hazard(z), EVEN))]

    def _proven(self, forecast: Forecast) -> list[Proposal]:
        """Find designs that their own samples speak for, where a fit is wrong, as at a cliff."""
        found = []
        # The search keeps away from a cliff, so the design at its edge has few replications.
        for z, outputs in self._region.pool.replicated(FEWEST_FOR_A_MEAN // 2):
            scores = own_scores(self._search.problem, outputs, forecast.n, forecast.alpha)
            if self._region.reaches(z) and hazard_of(scores) < -math.log(settings.SAFE):
                found.append((z, hazard_of(scores)))
        return found

    def _with_retreat(self, found: list[Proposal], is_last: bool) -> list[Proposal]:
        """Add the refuge, and put first a design on the way to it where the metamodel is at a loss.

        That is after repeated failures, or if it knows no safe design for the last test.
        """
        region, (safest, hazard) = self._region, found[-1]
        if region.refuge is None:
            return found
        found = [*found, (region.refuge, settings.LAST_RESORT)]
        # One failure is mostly bad luck, and its replications have improved the fit.
        radii = settings.RETREAT * 4 ** (self._failures - 2) if self._failures > 1 else 0.0
        # A design with less chance than the refuge itself is no place to step from.
        if is_last and -math.log(settings.SAFE) < hazard < settings.LAST_RESORT:
            radii = max(radii, settings.REACH)
        if not radii:
            return found
        # The step is in radii, since the refuge may be many times as dear as the answer.
        share = radii / max(radii, region.distance(region.refuge))
        z = region.scales.between(safest, region.refuge, share)
        z = self._space.repair(z, self._search.rng)
        if not self._space.allows(z):
            return found
        # The metamodel's forecasts have been too bright.
        return [*((point, each + 1) for point, each in found), (z, min(hazard, 0.5))]

    def learn(self, x: Design, outputs: Outputs, passed: bool) -> None:
        """Pool the replications of a test, and fit again around it, where most is now known."""
        n, z = len(next(iter(outputs.values()))), self._space.point(x)
        self._region.pool.add(np.tile(z, (n, 1)), np.arange(n), outputs)
        if self._region.reaches(z):
            self._region.centre = z
        if passed:
            self._certified = x
        else:
            self._failed, self._failures = x, self._failures + 1
        if self._starts:
            self._starts.learn(x, outputs, passed)
        self._region.refit()

    def review(self, x: Design) -> Review:
        """Say how far the search that ended with `x` can be trusted."""
        return review_region(self._region, self._space.point(x))
