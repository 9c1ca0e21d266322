"""What a metamodel says of a test: each design's chance, and which moves stand out from noise."""

import numpy as np

from simlib._methods.search import settings
from simlib._methods.search.features import features_of
from simlib._methods.search.limit_model import load_at
from simlib._methods.search.metamodel import Metamodel
from simlib._methods.search.regression import Array
from simlib._methods.search.session import hazard_of
from simlib._methods.space import Mask, Point


class Forecast:
    """A metamodel's forecast of a test of `n` replications at level `alpha`.

    `doubt` multiplies the metamodel's standard errors.
    """

    def __init__(self, model: Metamodel, n: int, alpha: float, doubt: float = 1.0) -> None:
        self.model, self.n, self.alpha, self._doubt = model, n, alpha, doubt
        rows = np.reshape([m.threshold(n, alpha) for m in model.limits], (-1, 3, 1))
        self._threshold, self._luck, self._error = rows.transpose(1, 0, 2)
        self._variation = np.reshape([m.variation for m in model.limits], (-1, 1))
        self._level, self._at_centre = model.indices(
            features_of(np.zeros((1, len(model.frame.owner))))
        )

    def scores(self, offsets: Array) -> Array:
        """Return each limit's room at each row of offsets, in standard errors: limits by rows."""
        index, variance = self.model.indices(features_of(offsets))
        room = self._threshold - index
        # Ignorance of a far design must not make its violation look less sure.
        variance = np.where(room > 0, variance, np.minimum(variance, self._at_centre))
        return room / np.sqrt(self._luck + self._doubt**2 * (variance + self._error) + 1e-300)

    def short(self, z: Point) -> Mask:
        """Tell which limits a point clearly breaks."""
        return self.scores(self.model.frame.offsets(z[None]))[:, 0] < -settings.STUCK

    def slow(self, z: Point, share: float) -> Mask:
        """Tell for which limits a step to `z` makes up less than a `share` of the shortfall."""
        index = self.model.indices(features_of(self.model.frame.offsets(z[None])))[0]
        return (self._level - index < share * (self._level - self._threshold))[:, 0]

    def clarity(self) -> Array:
        """Return each coordinate's clearest effect over one radius, in standard errors."""
        model, frame = self.model, self.model.frame
        probes = frame.probes()
        clarity = np.zeros(len(probes))
        if model.simulated:
            clarity = np.abs(model.change(probes)[0]) / np.tile(model.simulated.resolution, 2)
            if not model.limits:
                # Only the place of the optimum matters, which a narrower region biases less.
                clarity *= settings.ALONE
            if model.simulated.misfits:
                clarity = np.maximum(clarity, 1.25 * settings.CLEAR_SIGNAL)
        if model.limits:
            features = features_of(frame.offsets(probes))
            features[:, 0] = 0
            change, variance = model.indices(features)
            matters = load_at(self._level + np.abs(change)) > 0.4 * load_at(self._threshold)
            ratios = matters * np.abs(change) / np.sqrt(variance + 1e-300)
            clarity = np.maximum(clarity, ratios.max(axis=0)).clip(max=self._most_clarity(ratios))
        return frame.greatest(clarity)

    def _most_clarity(self, ratios: Array) -> float:
        """Keep a region wide enough to show a near limit's slope, and to span its doubt."""
        doubt = np.sqrt(self._luck + self._at_centre + self._error)
        is_near = self._level + 3 * (doubt + self._variation) > self._threshold
        spans = self._variation / (doubt + 1e-300) * settings.CLEAR_SIGNAL / settings.SPAN
        most = np.minimum(spans, ratios.max(axis=1, keepdims=True))
        return float(most[is_near].min(initial=np.inf))

    def hazard(self, z: Point) -> float:
        """Return minus the logarithm of the chance that one point passes every limit."""
        return float(self.hazards(self.model.frame.offsets(z[None]))[0])

    def hazards(self, offsets: Array) -> Array:
        """Return minus the logarithm of each row's chance of passing every limit."""
        if not self.model.limits:
            return np.zeros(len(offsets))
        return hazard_of(self.scores(offsets))
