"""What another option of a choice does to the price of each amount.

A faster machine is dearer, and fewer are needed. So designs under different options are compared
at the same spending, where their loads are alike, and not at the same amounts.
"""

import numpy as np
from numpy.typing import NDArray

from simlib._methods.search.regression import Array
from simlib._methods.search.scales import Scales
from simlib._methods.space import Point

# No option is taken to change a price by more than this factor.
MOST_RATIO = 1e3


def price_ratios(
    scales: Scales, centre: Point, choices: NDArray[np.intp], options: NDArray[np.intp]
) -> Array:
    """Return each amount's price under an option over its price at `centre`: a row an option.

    The prices are those in a known objective. Where there is none, the ratio is 1.
    """
    space, ratios = scales.space, np.ones((len(options), len(centre)))
    if space.problem.simulated_objective is not None or not len(options):
        return ratios
    amounts = np.flatnonzero(scales.amounts).tolist()
    # Each price is measured over half the way to the lower bound, or from that bound upwards.
    middle = (centre + space.low) / 2
    less = np.where(space.real, middle, np.floor(middle))
    others = np.where(less < centre, less, centre + np.where(space.real, space.width / 2, 1))

    def prices(z: Point) -> Array:
        points = [z, *(space.moved(z, i, others[i]) for i in amounts)]
        costs = np.array([space.problem.known_objective(space.design(p)) for p in points])
        return costs[1:] - costs[0]

    with np.errstate(all="ignore"):
        usual = prices(centre)
        # The same spending on a dearer service buys a longer interval, and not a shorter one.
        signs = np.where(usual * (others - centre)[amounts] < 0, -1, 1)
        for row, i, option in zip(ratios, choices.tolist(), options.tolist(), strict=True):
            row[amounts] = (prices(space.moved(centre, i, option)) / usual) ** signs
    is_price = np.isfinite(ratios) & (ratios > 0)
    return np.where(is_price, ratios.clip(1 / MOST_RATIO, MOST_RATIO), 1).round(6)
