"""The same optimum is found however a problem is spelled. Each has a closed form."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlib import Choice, Integer, Mean, Probability, Problem, Ratio, Real, optimize
from simlib._methods.axes import Axis
from simlib._methods.search.scales import Scales
from simlib._methods.space import Space

pytestmark = pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")

DEMANDS = np.array([2.0, 4.0, 1.0])


def median_cost(problem, budget, cost=None, seeds=5):
    results = [optimize(problem, budget=budget, rng=seed) for seed in range(seeds)]
    cost = cost or problem.known_objective
    return np.median([cost(r.x) if r.status == "certified" else np.inf for r in results])


def stocking(variable, stock, demands=DEMANDS):
    """Exponential demand beyond a stock s is exp(-s / mean) of all demand."""

    def model(x, rng):
        wanted = rng.exponential(demands, size=(200, len(demands)))
        return {"short": (wanted - stock(x)).clip(min=0).sum(axis=0), "wanted": wanted.sum(axis=0)}

    return Problem(
        model,
        variables=variable,
        minimize=lambda x: np.sum(stock(x) / demands),
        subject_to=[Ratio("short", "wanted") <= 0.05],
    )


SPELLINGS = {
    "from zero": (Real(0, 1e6, size=3), lambda u: u),
    "negative": (Real(-1e4, 0, size=3), lambda u: -u),
    "from a thousand": (Real(1000, 5000, size=3), lambda u: u - 1000),
    "from below zero": (Real(-5, 1e4, size=3), lambda u: u + 5),
    "near the top": (Integer(0, 20_000, size=3), lambda u: (20_000 - u) / 10),
    "rich when near zero": (Real(0, 100, size=3), lambda u: 1 / (u + 1e-9)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_an_optimum_near_one_end_of_generous_ranges_is_found(name):
    variable, stock = SPELLINGS[name]
    problem = stocking({"u": variable}, lambda x: stock(np.array(x["u"])))
    assert 1 < median_cost(problem, 200) / (3 * np.log(20)) < 1.25


def test_variables_of_very_different_sizes_may_share_a_range():
    demands = np.array([10.0, 3000.0, 200.0])
    problem = stocking({"u": Real(0, 1e6, size=3)}, lambda x: np.array(x["u"]), demands)
    assert 1 < median_cost(problem, 500) / (3 * np.log(20)) < 1.25


def test_a_long_list_of_sizes_is_searched_in_order():
    sizes = [1, 2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320]
    demands = np.array([2.0, 4.0, 1.1, 8.0, 5.5])
    problem = stocking(
        dict.fromkeys("abcde", Choice(sizes)), lambda x: np.array([*x.values()]), demands
    )
    least = sum(min(s for s in sizes if s > mean * np.log(20)) / mean for mean in demands)
    assert least <= median_cost(problem, 200) < 1.15 * least


@pytest.mark.parametrize(
    "options", [range(8), [1, 2, 4], [5, 1, 9, 2, 7, 12], list("abcdef"), [False, True, 3, 5, 7, 9]]
)
def test_labels_and_short_lists_have_no_order(options):
    assert not Axis("a", Choice(options)).ordered


def test_an_objective_that_blows_up_at_zero_is_minimized():
    def cost(x):
        speeds = np.array(x["u"])
        return np.sum(speeds + 100 * DEMANDS / (speeds + 1e-6) ** 2)

    problem = Problem(
        lambda x, rng: {"cost": cost(x) * rng.gamma(100, 0.01)},
        variables={"u": Real(0, 5000, size=3)},
        minimize="cost",
    )
    assert median_cost(problem, 300, cost) < 1.05 * np.sum(1.5 * np.cbrt(200 * DEMANDS))


@pytest.mark.parametrize(
    ("limit", "least"),
    [(Mean("life") >= 1000, 1000), (Probability("life", below=500) <= 0.2, 500 / -np.log(0.8))],
    ids=["mean", "probability"],
)
def test_a_lower_limit_on_an_output_without_a_ceiling_is_met_cheaply(limit, least):
    problem = Problem(
        lambda x, rng: {"life": rng.exponential(1 / np.sum(np.array(x["u"]) ** -4.0))},
        variables={"u": Real(1, 1000, size=3)},
        minimize=lambda x: sum(x["u"]),
        subject_to=[limit],
    )
    assert 1 < median_cost(problem, 500, seeds=15) / (3 * (3 * least) ** 0.25) < 1.3


def test_a_dearer_option_is_weighed_at_longer_intervals():
    prices, rates = {120: 10, 240: 13, 660: 45, 1100: 110}, np.array([10, 25, 15])

    def model(x, rng):
        waste = rng.exponential(rates * x["days"], size=(60, 3))
        return {"overflows": (waste > x["bin"]).mean(axis=0)}

    problem = Problem(
        model,
        variables={"days": Real(0.2, 60, size=3), "bin": Choice(list(prices))},
        minimize=lambda x: prices[x["bin"]] * np.sum(1 / np.array(x["days"])),
        subject_to=[Mean("overflows") <= 0.1],
    )
    best = min(prices, key=lambda size: prices[size] / size)
    assert [optimize(problem, budget=500, rng=seed).x["bin"] for seed in range(6)] == [best] * 6


def test_a_limit_with_room_to_spare_leaves_the_budget_to_the_search():
    def model(x, rng):
        return {"y": np.sum((np.array(x["u"]) - 3) ** 2) + rng.normal(), "w": rng.normal(1, 0.1)}

    problem = Problem(
        model, variables={"u": Real(0, 10, size=4)}, minimize="y", subject_to=[Mean("w") <= 5]
    )
    result = optimize(problem, budget=500, rng=0)
    assert result.status == "certified"
    assert result.history["replications"].iloc[-2] > 300


def test_designs_that_all_fail_alike_do_not_lead_to_the_cheapest():
    # Even a good design shows no success in most replications, and so often in the whole survey.
    problem = Problem(
        lambda x, rng: {"wins": (min(x["u"]) > 20) * (rng.random() < 0.5)},
        variables={"u": Real(1, 100, size=5)},
        minimize=lambda x: sum(x["u"]),
        subject_to=[Mean("wins") >= 0.1],
    )
    statuses = [optimize(problem, budget=500, rng=seed).status for seed in range(8)]
    assert statuses.count("certified") >= 7


@given(
    st.sampled_from([Real(-50, 70), Real(0, 1e6), Real(1000, 1100), Integer(-20, 900)]),
    st.sampled_from([-1.0, 0.0, 1.0]),
    st.sampled_from([0, 1e-6, 0.01, 0.5, 0.99, 1]),
    st.booleans(),
)
def test_positions_rise_and_moves_retrace_them(variable, end, share, needed):
    space = Space(Problem(lambda x, rng: {"y": 0}, variables={"u": variable}, minimize="y"))
    scales = Scales(space, space.at(np.array([share])), end, needed)
    points = space.at(np.linspace(0, 1, 9)[:, None])
    assert (np.diff(scales.positions(points), axis=0) > 0).all()
    for z, other in itertools.permutations(points, 2):
        reached = scales.moved(z, scales.positions(other) - scales.positions(z))
        assert reached == pytest.approx(other, abs=1e-7 * space.width[0])
        assert np.isfinite(scales.unit(z)).all()
