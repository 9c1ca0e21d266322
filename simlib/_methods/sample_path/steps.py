"""The length of each variable's step, and when it grows or shrinks."""

import numpy as np

from simlib._methods.gauge import Array
from simlib._methods.sample_path.probing import Probing
from simlib._methods.space import Mask, Point, Space

# A probe's difference from the centre is signal once it is this many standard errors. Noise that
# shrinks with the step is less of a reason to keep steps long.
CLEAR_IF_GRAINY, CLEAR_IF_SMOOTH = 2.5, 1.56


class Steps:
    """One step for each variable, starting at a quarter of its range."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self.lengths = self._whole(np.where(space.width > 0, space.width / 4, 1.0))
        self._heading = np.zeros(len(space.width))

    def _whole(self, lengths: Point) -> Point:
        return np.where(self._space.real, lengths, np.maximum(np.floor(lengths), 1))

    @property
    def fineness(self) -> float:
        """The longest step of a real, as a share of its range."""
        reals = self._space.real & (self._space.width > 0)
        return float((self.lengths[reals] / self._space.width[reals]).max(initial=0.0))

    @property
    def unit_integers(self) -> bool:
        """Whether every integer's step is down to one."""
        return bool((self.lengths[~self._space.real & ~self._space.choice] == 1).all())

    def widen(self, share: float) -> None:
        """Bring the reals' steps up to at least this share of their ranges."""
        self.lengths = np.maximum(self.lengths, self._space.real * self._space.width * share)

    def evened(self, chosen: Mask) -> Point:
        """Return the lengths, with the chosen ones at least their median share of their ranges."""
        width, lengths = self._space.width[chosen], self.lengths.copy()
        lengths[chosen] = np.maximum(lengths[chosen], np.median(lengths[chosen] / width) * width)
        return self._whole(lengths)

    def adapt(
        self, probing: Probing, level: Array, doubt: Array, matters: Mask, move: Point, gained: bool
    ) -> bool:
        """Lengthen the steps that were used in full and shorten the rest. Tell if any shrank.

        `level` and `doubt` are the responses at the centre and their standard errors.
        """
        space, before = self._space, self.lengths
        may_shrink, lost = self._judge(probing, level, doubt, matters, gained)
        used = np.abs(move) / before
        shrink = np.where(space.real, np.clip(1.5 * used, 0.4, 1.0), np.where(used > 0.9, 1, 0.5))
        # An integer that has run close to a bound needs far shorter steps than its range suggests.
        room = np.minimum(probing.centre + move - space.low, space.high - probing.centre - move)
        cramped = may_shrink & ~space.real & (16 * (room + 1) < before)
        factor = np.where(may_shrink, np.maximum(shrink, 0.6 * gained), 1.0)
        factor[lost & ~may_shrink & (not gained)] = 1.5
        factor[gained & (used > 0.9) & (move * self._heading >= 0)] = 2.0
        factor[cramped] = 0.2
        shortest = np.maximum(1e-9 * space.width, 1e-10 * np.abs(probing.centre))
        longest = np.minimum((space.high - space.low) / 3, 1e15)
        lengths = self._whole(np.minimum(np.maximum(before * factor, shortest), longest))
        probed = probing.variables(np.ones(len(probing.points), dtype=bool))
        self.lengths = np.where(probed & ~space.choice, lengths, before)
        self._heading = np.where(move != 0, np.sign(move), self._heading * gained)
        return bool((self.lengths < before).any())

    def _judge(
        self, probing: Probing, level: Array, doubt: Array, matters: Mask, gained: bool
    ) -> tuple[Mask, Mask]:
        """Return the variables whose steps may shrink, and those whose probes noise drowns."""
        real, changes = self._space.real, probing.changes
        clear = np.where(probing.grainy, CLEAR_IF_GRAINY, CLEAR_IF_SMOOTH) * probing.error
        may_shrink = probing.variables((np.abs(changes) > clear)[:, matters].any(axis=1))
        lost = ~probing.variables((np.abs(changes) > 0.4 * clear)[:, matters].any(axis=1))
        if not matters.any():
            return np.ones_like(real), np.zeros_like(real)
        if len(level) == 1:
            return may_shrink, lost
        count = len(set(probing.leads))
        if (matters & ~probing.grainy)[1:].any():
            # With common streams a limit's rare events stay rare at any step: do not wait for them.
            may_shrink |= ~real
        if gained:
            # A step that alone gains at little cost is not too long, even if it was not taken.
            cheap = (changes[:, 1:] <= -level[1:] / count).all(axis=1) & (changes[:, 0] < 0)
            may_shrink &= real | ~probing.variables(cheap)
        if (limiting := (matters & (doubt > 0))[1:]).any():
            # Nothing is gained by placing a boundary more finely than its level is known.
            felt = (np.abs(changes[:, 1:]) * np.sqrt(count) > 0.5 * doubt[1:]) & limiting
            binding = probing.variables(changes[:, 1:].any(axis=1))
            may_shrink &= ~(real & binding & ~probing.variables(felt.any(axis=1)))
        return may_shrink, lost
