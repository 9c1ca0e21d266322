"""The binary-coded genetic algorithm of Joshi, Morris, White and Unal (1996)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from simlib._checks import check_finite, check_option, check_positive
from simlib._methods.penalty.base import RuleSearch, Stop
from simlib._methods.penalty.rule import Judge, Score
from simlib._methods.space import Point, Space

Strings = NDArray[np.bool_]
# A float holds a longer code inexactly.
MOST_BITS = 52


class Coding:
    """Writes a point as a string of bits: one group a variable, its highest bit first.

    A whole variable gets the fewest bits that tell its values apart, and its codes are shared
    among them as evenly as can be. A real variable is cut into ``2**bits - 1`` equal steps.
    """

    def __init__(self, space: Space, bits: int) -> None:
        span = space.high - space.low
        for name, length in zip([axis.label for axis in space.axes], span, strict=True):
            if math.isinf(length):
                raise ValueError(
                    f"Genetic needs both bounds to write {name!r} in bits, but one is open: "
                    "close it, or use PatternSearch or the default search"
                )
        self._space = space
        needed = np.where(space.real, bits * (span > 0), np.ceil(np.log2(span + 1)))
        sizes = np.minimum(needed, MOST_BITS).astype(int)
        self.length = int(sizes.sum())
        self._owner = np.repeat(np.arange(len(sizes)), sizes)
        self._power = sizes.cumsum()[self._owner] - 1 - np.arange(self.length)
        self._worth = (self._owner[:, None] == np.arange(len(sizes))) << self._power[:, None]
        self._top = 2.0**sizes - 1
        self._step = np.where(space.real, span / np.maximum(self._top, 1), (span + 1) / 2.0**sizes)

    def decode(self, strings: Strings) -> Point:
        """Return a point for each row."""
        offsets = (strings @ self._worth) * self._step
        offsets = np.where(self._space.real, offsets, np.floor(offsets))
        return self._space.legal(self._space.low + offsets)

    def encode(self, z: Point) -> Strings:
        """Return a string for `z`, or for the nearest point that has one."""
        steps = (z - self._space.low) / np.where(self._step > 0, self._step, 1)
        codes = np.minimum(np.where(self._space.real, steps.round(), np.ceil(steps)), self._top)
        return (codes.astype(np.int64)[self._owner] >> self._power) & 1 == 1


@dataclass(frozen=True, kw_only=True)
class Genetic(RuleSearch):
    """A binary-coded genetic algorithm.

    The defaults are those printed in [1]_.

    Each generation is judged on the same streams. A design's confidence bounds that break a
    constraint add a quadratic penalty to its objective, and the sum is scaled to a fitness
    between 0 and 1. Parents are drawn in proportion to fitness, crossed at one point and mutated.
    A child that breaks a known constraint is judged at a nearby design that keeps it.

    Pass it to `optimize` as `method`, or call `run` for the paper's uncertified answer. The
    printed settings are close to random search: ``mutation_per="string", scaling="rank",
    elite=1`` does better. Every variable needs both bounds.

    Parameters
    ----------
    population, generations : int
        The strings in a generation, and the generations in a run, the random first one included.
    restarts : int
        Further runs, each from a new random population.
    crossover : float
        The probability that a pair of parents is crossed.
    mutation : float
        The probability that a bit flips; or, per string, the mean number of bits that flip.
    mutation_per : {"bit", "string"}
    scaling : {"linear", "rank"}
        Fitness falls from 1 for a generation's best to 0 for its worst, in proportion to the
        penalized objective or to its rank.
    elite : int
        How many of the best strings pass unchanged to the next generation.
    penalty : float
        The weight of a squared violation, in units of the objective. With ``math.inf`` any
        accepted design beats any other, whatever the units.
    bits : int
        The length of a real variable's code.
    replications : int
        The sample by which each design is judged.
    risk : float
        One minus the confidence of each confidence bound.
    limits : {"t", "johnson", "hall"}
        The method of the confidence bounds for a mean; see `interval`. Those for a probability
        are exact.

    References
    ----------
    .. [1] Joshi, Morris, White and Unal (1996), Optimization of operations resources via
       discrete event simulation modeling, AIAA 96-4181.
    """

    population: int = 50
    generations: int = 20
    restarts: int = 0
    crossover: float = 0.9
    mutation: float = 0.2
    mutation_per: Literal["bit", "string"] = "bit"
    scaling: Literal["linear", "rank"] = "linear"
    elite: int = 0
    penalty: float = 1000.0
    bits: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts(population=2, generations=1, restarts=0, elite=0, bits=1)
        check_option("mutation_per", self.mutation_per, ("bit", "string"))
        check_option("scaling", self.scaling, ("linear", "rank"))
        if self.penalty != math.inf:
            check_positive("penalty", self.penalty)
        for name, most in (
            ("crossover", 1),
            ("mutation", 1 if self.mutation_per == "bit" else math.inf),
            ("elite", self.population - 1),
            ("bits", MOST_BITS),
        ):
            if not 0 <= check_finite(name, value := getattr(self, name)) <= most:
                raise ValueError(f"{name} must lie between 0 and {most}, got {value!r}")

    def _explore(self, judge: Judge) -> Stop:
        space, rng = judge.space, judge.rng
        coding = Coding(space, self.bits)
        for restart in range(self.restarts + 1):
            strings = rng.random((self.population, coding.length)) < 0.5
            starts = [] if restart else space.starts[: self.population]
            for row, z in enumerate(starts):
                strings[row] = coding.encode(z)
            for generation in range(self.generations):
                points = list(coding.decode(strings))
                if generation == 0:
                    points[: len(starts)] = starts  # A real value may lie between two codes.
                scores = judge.scores([space.repair(z, rng) for z in points])
                if judge.best is None:
                    scores[0] = judge.score(z := judge.starts()[0])
                    strings[0] = coding.encode(z)
                judge.end_generation()
                strings = self._breed(strings, scores, rng)
            judge.end_run()
        return "generations"

    def _fitness(self, scores: list[Score]) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """Return each string's fitness, and its rank from 0 for the best, with ties equal."""
        violation, objective = np.array(scores).T
        if self.penalty < math.inf:
            value = objective + self.penalty * violation
            rank = np.unique(value, return_inverse=True)[1]
        else:
            value = violation if violation.all() else np.where(violation, math.inf, objective)
            rank = np.unique(scores, axis=0, return_inverse=True)[1].ravel()
        if self.scaling == "rank":
            value = np.where(np.isfinite(violation), rank, math.inf)
        fitness = np.zeros(len(scores))
        if (finite := np.isfinite(value)).any():
            spread = np.ptp(value[finite])
            fitness[finite] = (value[finite].max() - value[finite]) / spread if spread else 1
        return fitness, rank

    def _breed(self, strings: Strings, scores: list[Score], rng: np.random.Generator) -> Strings:
        size, length = strings.shape
        fitness, rank = self._fitness(scores)
        pairs = math.ceil(size / 2)
        chances = fitness / fitness.sum() if fitness.any() else None
        parents = strings[rng.choice(size, (2, pairs), p=chances)]
        cuts = rng.integers(1, max(length, 2), (pairs, 1))
        swapped = (np.arange(length) >= cuts) & (rng.random((pairs, 1)) < self.crossover)
        children = np.concatenate(np.where(swapped, parents[::-1], parents))[:size]
        rate = self.mutation if self.mutation_per == "bit" else self.mutation / max(length, 1)
        children ^= rng.random(children.shape) < rate
        children[: self.elite] = strings[np.argsort(rank, kind="stable")[: self.elite]]
        return children
