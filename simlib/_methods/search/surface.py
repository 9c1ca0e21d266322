"""The shape of a constraint's metamodel: a plane, plus a soft maximum of bottlenecks.

At offsets u the index is ``level + slopes @ amounts(u) + log(1 + sum(exp(heights + rises * u)))``,
less that logarithm at the centre. So the load is about a sum with a term for each number, as the
delays of stations add up. A variable that can choke the system by itself acts through its own
term, and variables that stand in for one another act through the plane.
"""

import math

import numpy as np
from scipy import sparse, special

from simlib._methods.search import settings
from simlib._methods.search.frame import Frame
from simlib._methods.search.regression import Array

# Beyond this exponent an amount grows straight, so that a far row does not rule the fit.
MOST_GROWTH = 2.0
# A larger exponent would overflow.
LARGEST_EXPONENT = 300.0
# With more terms than this, it pays to find the distinct ones first.
MOST_TERMS = 100_000


class Surface:
    """The surface over some rows of offsets, for any parameters.

    A vector of parameters holds the level, a slope for each column, a height and a rise for each
    number, and a rise that is common to all, so that numbers which act alike are learnt as one.
    """

    def __init__(self, frame: Frame, offsets: Array) -> None:
        self._moves = offsets[:, : len(frame.numbers)]
        # Amounts that add up, as stocks do, lie on a plane in their own units, not in logarithms.
        rates = settings.POWER * (frame.radius * frame.scales.relative)[frame.owner]
        amounts = offsets * special.exprel(np.minimum(rates * offsets, MOST_GROWTH))
        self._plane = np.column_stack([np.ones(len(offsets)), amounts])

    def _bottlenecks(self, parameters: Array) -> tuple[Array, Array]:
        """Return the heights and the whole rises."""
        width, numbers = self._plane.shape[1], self._moves.shape[1]
        rises = parameters[..., width + numbers : -1] + parameters[..., -1:]
        return parameters[..., width : width + numbers], rises

    def linearized(self, parameters: Array) -> tuple[Array, Array]:
        """Return the index at each row, and its derivatives by the parameters."""
        heights, rises = self._bottlenecks(parameters)
        terms, at_centre = _terms(heights, rises, self._moves), np.exp(heights)
        totals, total = 1 + terms.sum(axis=1), 1 + at_centre.sum()
        shares = terms / totals[:, None]
        by_rises = shares * self._moves
        parts = self._plane, shares - at_centre / total, by_rises, by_rises.sum(axis=1)[:, None]
        index = self._plane @ parameters[: self._plane.shape[1]] + np.log(totals / total)
        return index, np.concatenate(parts, axis=1)

    def indices(self, parameters: Array) -> Array:
        """Return the index for each of several vectors of parameters: vectors by rows."""
        (heights, rises), moves = self._bottlenecks(parameters), self._moves
        if heights.size * len(moves) <= MOST_TERMS:
            sums = _terms(heights[:, None], rises[:, None], moves).sum(axis=2)
        else:
            # The rows that a step weighs share most of their values, and so most of their terms.
            pairs, which = np.unique(moves * 1j + np.arange(moves.shape[1]), return_inverse=True)
            columns, starts = pairs.real.astype(int), np.arange(len(moves) + 1) * moves.shape[1]
            uses = sparse.csr_array((np.ones(moves.size), which.ravel(), starts))
            sums = (uses @ _terms(heights[:, columns], rises[:, columns], pairs.imag).T).T
        totals = (1 + sums) / (1 + np.exp(heights).sum(axis=1, keepdims=True))
        return parameters[:, : self._plane.shape[1]] @ self._plane.T + np.log(totals)


def _terms(heights: Array, rises: Array, moves: Array) -> Array:
    return np.exp(np.minimum(heights + rises * moves, LARGEST_EXPONENT))


class Prior:
    """Independent normal priors on the parameters of a `Surface`. Those of the slopes are sparse.

    Each slope has a variance of its own, which is learnt (Tipping, 2001, Sparse Bayesian learning
    and the relevance vector machine).

    Attributes
    ----------
    means, variances : ndarray
    units : ndarray
        The size of a large change in each parameter.
    """

    def __init__(self, frame: Frame, level: float) -> None:
        numbers, columns = len(frame.numbers), len(frame.owner)
        counts = [1, numbers, columns - numbers, numbers, numbers, 1]
        height = math.log(settings.BOTTLENECKS / max(1, numbers))
        self.means = np.repeat([level, 0, 0, height, 0, 0], counts)
        # In a deep overload, the plane changes in proportion to its level.
        self.units = np.repeat([max(1.0, level)] * 3 + [1] * 3, counts)
        # An option that has not been tried may change the load by any amount.
        plane = 100, settings.SLOPE_VARIANCE / columns, 4
        # Among many free heights, some would follow the noise.
        variance = settings.HEIGHT_VARIANCE / max(1, numbers / settings.MANY)
        sizes = np.repeat([*plane, variance, *settings.RISE_VARIANCES], counts)
        self.variances: Array = sizes * self.units**2
        self._slopes = slice(1, 1 + numbers)
        self._sizes, self._density = self.variances[self._slopes].copy(), 1.0

    def learn(self, departures: Array, determined: Array) -> None:
        """Update from how far a fit departed from the means, and how far data decided that."""
        squares, determined = departures[self._slopes] ** 2, determined[self._slopes]
        own, shared = settings.PRIOR_WEIGHTS
        # Where most variables prove idle, so probably are those that the data leave open.
        earned = self._density * (squares / self.variances[self._slopes]).sum()
        self._density = (earned + shared) / (determined.sum() + shared)
        usual = self._density * self._sizes
        self.variances[self._slopes] = (squares + own * usual) / (determined + own)
