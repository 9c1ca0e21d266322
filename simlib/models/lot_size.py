"""How many parts to start when some will be scrapped (Healy and Schruben, 1991, section 2.1)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from simlib._checks import check_count, check_option, check_positive, check_probability
from simlib._problem import Design
from simlib._running.paths import PathModel

__all__ = ["LotSize"]

# Costs closer than this, relative to their size, are tied: 3 * 0.1 is not 0.3 in floats.
TIE = 1e-9


def expected_shortage(demand: int, lot: ArrayLike, good: ArrayLike) -> Any:
    """Return the mean of max(0, demand - Y) for a binomial number Y of good parts."""
    return sum(stats.binom.cdf(made, lot, good) for made in range(demand))


@dataclass(frozen=True, kw_only=True)
class LotSize:
    """One operation, whose parts are good independently of each other.

    A lot of X parts with Y good ones costs ``excess_cost * max(0, X - demand) + shortage_cost *
    max(0, demand - Y)``. The design is ``{"lot": X}``; the outputs are "cost" and "shortage".
    The defaults are the paper's.

    Parameters
    ----------
    demand : int
        The number of good parts wanted.
    good : float
        The probability that a part is good.
    shortage_cost, excess_cost : float
        The cost of each good part missing, and of each part started beyond the demand.
    ties : {"smaller", "larger"}
        Which of two equally cheap lots is a path's optimum.
    """

    demand: int = 10
    good: float = 0.7
    shortage_cost: float = 5.0
    excess_cost: float = 2.0
    ties: str = "smaller"

    def __post_init__(self) -> None:
        object.__setattr__(self, "demand", check_count("demand", self.demand))
        check_probability("good", self.good)
        check_positive("shortage_cost", self.shortage_cost)
        check_positive("excess_cost", self.excess_cost)
        check_option("ties", self.ties, ("smaller", "larger"))

    @property
    def model(self) -> PathModel:
        """The model to replicate, compare or optimize."""
        return PathModel(self.draw, self.run)

    def draw(self, rng: np.random.Generator) -> NDArray[np.int64]:
        """Draw a path: the serial numbers, from 1, of the first `demand` good parts."""
        return rng.geometric(self.good, self.demand).cumsum()

    def _cost(self, lot: Any, shortage: Any) -> Any:
        return self.excess_cost * np.maximum(0, lot - self.demand) + self.shortage_cost * shortage

    def run(self, x: Design, path: NDArray[np.int64]) -> dict[str, float]:
        """Return the cost and the shortage of a lot on a path."""
        lot = check_count("lot", x["lot"], 0)
        shortage = self.demand - int(path.searchsorted(lot, side="right"))
        return {"cost": float(self._cost(lot, shortage)), "shortage": shortage}

    def solve(self, path: NDArray[np.int64]) -> int:
        """Return the cheapest lot on a path, of those no smaller than the demand."""
        # Beyond the demand, cost falls only at a good part.
        lots = np.concatenate([[self.demand], path[path > self.demand]])
        costs = self._cost(lots, np.arange(len(lots))[::-1])
        cheapest = lots[costs <= costs.min() + TIE * self.excess_cost]
        return int(cheapest[0 if self.ties == "smaller" else -1])

    def expected_cost(self, lot: ArrayLike) -> Any:
        """Return the exact expected cost of one lot or of an array of lots."""
        return self._cost(np.asarray(lot), expected_shortage(self.demand, lot, self.good))

    def shortage_risk(self, lot: ArrayLike) -> Any:
        """Return the exact probability of fewer good parts than the demand."""
        return stats.binom.cdf(self.demand - 1, lot, self.good)

    def _lots(self) -> NDArray[np.int64]:
        """The lots from the demand to one that falls short once in 1e15 replications."""
        scrap = math.ceil(special.nbdtrik(1 - 1e-15, self.demand, self.good))
        return self.demand + np.arange(scrap + 2)

    def best_lot(self) -> int:
        """Return the lot with the least expected cost: the conventional optimum."""
        lots = self._lots()
        # One more part saves a shortage only if it is good and still needed.
        saving = self.shortage_cost * self.good * self.shortage_risk(lots)
        return self.demand + int((saving > self.excess_cost).sum())

    def optimum_law(self) -> pd.DataFrame:
        """Return the exact law of a path's optimum: "lot", its "cost" and their "probability".

        A lot is optimal if neither removing its last parts nor adding more would pay. Those are
        independent events of two random walks, each followed part by part.
        """
        lots, goods = self._lots(), np.arange(self.demand + 1)
        tie = TIE * self.excess_cost * (1 if self.ties == "smaller" else -1)
        extra = np.arange(len(lots) + self.demand)
        pays = self.shortage_cost * goods - self.excess_cost * extra[:, None] > tie
        last_parts_pay = self._walk(pays[: len(lots)])
        # No gain from more parts, up to the good one that ends the shortage.
        more = self._walk(~pays)
        no_gain = np.ones(self.demand + 1)
        no_gain[1:] = (self.good * more[:-1, :-1] * ~pays[1:, 1:]).sum(axis=0)
        first_parts = stats.binom.pmf(goods - goods[:, None], self.demand, self.good)
        law = (last_parts_pay @ first_parts) * no_gain[::-1]
        rows, made = law.nonzero()
        cost = self._cost(lots[rows], self.demand - made)
        return pd.DataFrame({"lot": lots[rows], "cost": cost, "probability": law[rows, made]})

    def _walk(self, allowed: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Return the probability of k good among m parts, with each step on `allowed[m, k]`."""
        law = np.zeros(allowed.shape)
        law[0, 0] = 1
        for parts in range(1, len(law)):
            law[parts] = (1 - self.good) * law[parts - 1]
            law[parts, 1:] += self.good * law[parts - 1, :-1]
            law[parts] *= allowed[parts]
        return law
