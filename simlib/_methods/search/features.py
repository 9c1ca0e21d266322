"""The features of a constraint's metamodel, and a prior that learns which of them matter.

Each coefficient has a prior variance of its own (Tipping, 2001, Sparse Bayesian learning and the
relevance vector machine).
"""

import math

import numpy as np

from simlib._methods.search import settings
from simlib._methods.search.regression import Array

# Each column has three shapes: a line, and a hinge to either side.
SHAPES = 3


def softplus(values: Array) -> Array:
    """Return a smooth version of the positive part."""
    return np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))


def features_of(offsets: Array) -> Array:
    """Return the features of each row: a constant, each shape's mean, then each column's shapes.

    The means let many variables that act alike be learnt as one. All are zero at the centre.
    """
    bend, knot = settings.BEND, settings.KNOT
    sides = bend * (offsets[:, None] * [[-1], [1]] - knot)
    hinges = 2 / bend * (softplus(sides) - math.log1p(math.exp(-bend * knot)))
    shapes = np.concatenate([offsets[:, None], hinges], axis=1)
    constant, means = np.ones((len(shapes), 1)), shapes.sum(axis=2) / shapes.shape[2]
    return np.concatenate([constant, means, shapes.reshape(len(shapes), -1)], axis=1)


class SparsePrior:
    """The prior variances of all features but the constant. It goes on from a `previous` one."""

    def __init__(self, columns: int, previous: "SparsePrior | None") -> None:
        own = np.repeat(np.divide(settings.OWN_SIZES, columns), columns)
        self._size = settings.PRIOR_SIZE * np.concatenate([settings.MEAN_SIZES, own])
        self._density: float = previous._density if previous else 1.0
        # A fit starts from larger variances, so that the data can speak first.
        self.variances: Array = settings.LENIENCE * self._density * self._size
        if previous:
            self.variances = np.sqrt(self.variances * previous.variances)

    def learn(self, squares: Array, used: Array, determined: Array) -> None:
        """Update from the squared coefficients of a fit that `used` some variances."""
        # Where most variables prove idle, so probably are those that the data leave open.
        weight = settings.PRIOR_WEIGHT
        earned = self._density * (squares / used)[SHAPES:].sum()
        self._density = (earned + weight) / (determined[SHAPES:].sum() + weight)
        self.variances = (squares + self._density * self._size) / (determined + weight)

    @property
    def relevance(self) -> Array:
        """How much each column matters."""
        own = self.variances[SHAPES:].reshape(SHAPES, -1).sum(axis=0)
        return (own + self.variances[:SHAPES].sum() / len(own) ** 2) ** 0.7
