"""A few designs, judged by their own replications on common streams.

This serves where a metamodel does not: small spaces, the designs that another method visited, and
the user's starts.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np
from scipy import special

from simlib._methods.evidence import allowed_share
from simlib._methods.search import settings
from simlib._methods.search.regression import Array
from simlib._methods.search.session import Candidate, Plan, Review, Search, hazard_of
from simlib._problem import Design, Outputs, Probability, Problem
from simlib._running.runner import design_key


class Shortlist:
    """Designs with their own samples. A `favourite` is passed only by a clear lead.

    Attributes
    ----------
    settled : bool
        Whether the search that found the designs ended by itself, and not by its budget.
    """

    def __init__(
        self, search: Search, plan: Plan, designs: Sequence[Design], favourite: Design | None = None
    ) -> None:
        self._search, self._plan, self._favourite = search, plan, favourite
        given = designs if favourite is None else [favourite, *designs]
        self.designs = list({design_key(x): x for x in given}.values())
        self.settled = True
        self._tests: list[tuple[Design, Outputs]] = []

    def race(self) -> None:
        """Spend what the search has left on successive halving (Karnin, Koren and Somekh, 2013)."""
        search = self._search
        final = settings.FINALISTS if search.problem.stochastic else 2
        while True:
            rounds = 1 + max(0, math.ceil(math.log2(len(self.designs) / final)))
            self.sample(search.remaining / rounds)
            self.designs = self._ranked()
            if rounds == 1 or len(self.designs) <= final:
                return
            self.designs = self.designs[: max(final, math.ceil(len(self.designs) / 2))]

    def sample(self, replications: float) -> None:
        """Bring the designs to a common sample size, and drop any that the budget leaves unrun."""
        search = self._search
        sizes = np.array([search.size(x) for x in self.designs])
        counts = range(1, sizes.max() + int(max(replications, 0)) + 1)
        n = bisect_right(counts, replications, key=lambda n: np.maximum(n - sizes, 0).sum())
        if n == 0:
            paid = np.cumsum(sizes == 0) <= search.remaining
            self.designs = [
                x for x, *kept in zip(self.designs, sizes, paid, strict=True) if any(kept)
            ]
        if self.designs:
            search.sample(self.designs, max(n, 1))

    def objective(self, x: Design) -> float:
        """Return the signed objective of `x`, on the streams that all the designs share."""
        problem = self._search.problem
        if problem.simulated_objective is None:
            return problem.sign * problem.known_objective(x)
        samples = self._objectives(x)
        if self._favourite not in self.designs or not np.isfinite(samples).all():
            return float(samples.mean())
        # The search chose its favourite on more evidence than these samples.
        lead = np.nan_to_num(samples - self._objectives(self._favourite)).clip(-1e100, 1e100)
        return float(samples.mean() + lead.std() / math.sqrt(max(1, len(lead) - 1)))

    def _objectives(self, x: Design) -> Array:
        search = self._search
        n = min(search.size(design) for design in self.designs)
        outputs = {name: values[:n] for name, values in search.visited[design_key(x)][1].items()}
        return search.problem.sign * search.problem.objective_samples(x, outputs)

    def candidates(self, n: int, alpha: float) -> list[Candidate]:
        """Return every design, with the forecast of a test of `n` replications."""
        return [
            Candidate(x, self.objective(x), hazard_of(self.scores(x, n, alpha)))
            for x in self.designs
        ]

    def learn(self, x: Design, outputs: Outputs, passed: bool) -> None:
        """Add the replications of a test to those of its design."""
        self._tests.append((x, outputs))

    def review(self, x: Design) -> Review:
        """Say what keeps the better designs of the list from passing, and what they would gain."""
        space, n, alpha = self._search.space, self._plan.test, self._plan.alpha
        better = [other for other in self.designs if self.objective(other) < self.objective(x)]
        binds = np.any([self.scores(other, n, alpha) < 1 for other in [x, *better]], axis=0)
        likely = [c for c in self.candidates(4 * n, alpha) if c.chance > 0.5 or c.x == x]
        gain = self.objective(x) - min(c.objective for c in likely)
        return Review(self.settled, gain, binds, space.equality | (space.gaps(space.point(x)) >= 0))

    def scores(self, x: Design, n: int, alpha: float) -> Array:
        """Return the `own_scores` of a design, from all its replications."""
        parts = [self._search.visited[design_key(x)][1], *(o for d, o in self._tests if d == x)]
        outputs = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return own_scores(self._search.problem, outputs, n, alpha)

    def _ranked(self) -> list[Design]:
        """Sort the designs so that the best at each margin come first."""
        objectives = [self.objective(x) for x in self.designs]
        n, alpha = self._plan.test, self._plan.alpha
        scores = np.array([self.scores(x, n, alpha) for x in self.designs])
        ranks = []
        for margin in settings.MARGINS:
            shortfall = np.maximum(margin - scores, 0).sum(axis=1)
            ranks.append(np.argsort(np.lexsort((objectives, shortfall))))
        order = np.lexsort((ranks[0], np.min(ranks, axis=0)))
        return [self.designs[k] for k in order]


def own_scores(problem: Problem, outputs: Outputs, n: int, alpha: float) -> Array:
    """Return each limit's room beyond the margin of a test, in standard errors, from a sample."""
    scores = []
    for c in problem.stochastic:
        excess = np.nan_to_num(c.excess(c.samples(outputs)), nan=1e100).clip(-1e100, 1e100)
        deviation = excess.std()
        if isinstance(c.quantity, Probability):
            deviation = max(deviation, math.sqrt(allowed_share(c) * (1 - allowed_share(c))))
        room = -excess.mean() + special.ndtri(alpha / 2) * deviation / math.sqrt(n)
        # A sample without spread may have missed an event.
        error = max(deviation, abs(room) / len(excess), 1e-300)
        scores.append(room / error / math.sqrt(1 / len(excess) + 1 / n))
    return np.array(scores)
