"""A lot through several operations, with rework and dependent yields."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from simlib._checks import check_count, check_finite, check_positive, check_probability
from simlib._problem import Design
from simlib._running.paths import PathModel
from simlib.models.lot_size import TIE, expected_shortage

__all__ = ["ProductionLine"]


@dataclass(frozen=True, kw_only=True)
class ProductionLine:
    """The larger lot-size problem that Healy and Schruben (1991) name.

    A part that fails an operation may be reworked, which is another try at that operation, and
    is otherwise scrapped. Every try in a replication depends on one standard normal quality Z,
    such as that of the batch of material: it passes with probability ``Phi((Phi^-1(good) +
    sqrt(r) Z) / sqrt(1 - r))``, where r is the `correlation`. So yields move together across parts
    and operations. The design is ``{"lot": X}``; the outputs are "cost", "shortage" and "reworks".

    Parameters
    ----------
    demand, shortage_cost, excess_cost
        As in `LotSize`.
    good : sequence of float
        For each operation, the probability that a try passes, over all replications.
    rework : sequence of float
        For each operation, the probability that a failed part can be tried again.
    tries : int
        The most tries of one part at one operation.
    correlation : float
        From 0, for independent tries, to below 1.
    rework_cost : float
        The cost of each try after the first.
    largest : int
        The largest lot that can be started.
    """

    demand: int = 20
    good: Sequence[float] = (0.9, 0.8, 0.85)
    rework: Sequence[float] = (0.0, 0.7, 0.5)
    tries: int = 2
    correlation: float = 0.1
    shortage_cost: float = 10.0
    excess_cost: float = 2.0
    rework_cost: float = 0.5
    largest: int = 80

    def __post_init__(self) -> None:
        for name, least in (("demand", 1), ("tries", 1), ("largest", self.demand)):
            object.__setattr__(self, name, check_count(name, getattr(self, name), least))
        check_positive("shortage_cost", self.shortage_cost)
        check_positive("excess_cost", self.excess_cost)
        for good in self.good:
            check_probability("each of good", good)
        if len(self.rework) != len(self.good) or not all(0 <= r <= 1 for r in self.rework):
            raise ValueError(f"rework must be {len(self.good)} probabilities, got {self.rework!r}")
        if not 0 <= check_finite("correlation", self.correlation) < 1:
            raise ValueError(f"correlation must be from 0 to below 1, got {self.correlation!r}")
        if check_finite("rework_cost", self.rework_cost) < 0:
            raise ValueError(f"rework_cost must not be negative, got {self.rework_cost!r}")

    @property
    def model(self) -> PathModel:
        """The model to replicate, compare or optimize."""
        return PathModel(self.draw, self.run)

    def _yields(self, quality: Any) -> NDArray[np.float64]:
        shifted = special.ndtri(self.good) + math.sqrt(self.correlation) * quality
        return special.ndtr(shifted / math.sqrt(1 - self.correlation))

    def draw(self, rng: np.random.Generator) -> NDArray[np.int64]:
        """Draw a path: for each lot from 0 to `largest`, its good parts and its reworks."""
        passes = self._yields(rng.standard_normal())
        again = (1 - passes) * self.rework
        chance = rng.random((self.tries, self.largest, len(passes)))
        tried = np.ones(chance.shape, dtype=bool)
        tried[1:] = np.logical_and.accumulate(chance[:-1] >= 1 - again)
        through = np.logical_and.accumulate((tried & (chance < passes)).any(axis=0), axis=1)
        reworks = tried[1:].sum(axis=0)
        reworks[:, 1:] *= through[:, :-1]
        path = np.zeros((2, self.largest + 1), dtype=np.int64)
        path[:, 1:] = through[:, -1].cumsum(), reworks.sum(axis=1).cumsum()
        return path

    def _cost(self, lot: Any, shortage: Any, reworks: Any) -> Any:
        excess = self.excess_cost * np.maximum(0, lot - self.demand)
        return excess + self.shortage_cost * shortage + self.rework_cost * reworks

    def run(self, x: Design, path: NDArray[np.int64]) -> dict[str, float]:
        """Return the cost, the shortage and the number of reworks of a lot on a path."""
        if (lot := check_count("lot", x["lot"], 0)) > self.largest:
            raise ValueError(f"lot must be at most largest={self.largest}, got {lot}")
        made, reworks = path[:, lot].tolist()
        shortage = max(0, self.demand - made)
        cost = float(self._cost(lot, shortage, reworks))
        return {"cost": cost, "shortage": shortage, "reworks": reworks}

    def solve(self, path: NDArray[np.int64]) -> int:
        """Return the smallest of the cheapest lots on a path, from the demand upwards."""
        made, reworks = path[:, self.demand :]
        lots = np.arange(self.demand, self.largest + 1)
        costs = self._cost(lots, np.maximum(0, self.demand - made), reworks)
        return int(lots[np.argmax(costs <= costs.min() + TIE * self.excess_cost)])

    def expected_cost(self, lot: ArrayLike) -> Any:
        """Return the expected cost of one lot or of an array of lots, by quadrature over Z."""
        quality = np.linspace(-8, 8, 321)
        weights = special.softmax(-(quality**2) / 2)
        passes = self._yields(quality[:, None])
        again = (1 - passes) * self.rework
        tries = (again[..., None] ** np.arange(self.tries)).sum(axis=-1)
        through = np.minimum(1, passes * tries).cumprod(axis=1)
        reworks = tries[:, 0] - 1 + (through[:, :-1] * (tries[:, 1:] - 1)).sum(axis=1)
        lots = np.asarray(lot)[..., None]
        shortage = expected_shortage(self.demand, lots, through[:, -1])
        return self._cost(lots, shortage, lots * reworks) @ weights
