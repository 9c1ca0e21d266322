import math

import numpy as np
import pytest
from scipy import special, stats

import simlib
from simlib.models import mg1, reliability
from tests.test_sensitivity import SYSTEM, first, plausible, rarely


def square(y):
    return y[:, 0] ** 2


def moments(y):
    return np.column_stack([y, y**2])


def rates(v):
    return [stats.expon(scale=1 / v)] * 4


def seek(performance, inputs, target, start, bounds, **options):
    """Call goal_seek, and check that it kept to the bounds and counted its work."""
    asked, rows = [], []
    goal = simlib.goal_seek(
        lambda y: rows.append(len(y)) or performance(y),
        lambda v: asked.append(v) or inputs(v),
        target=target,
        start=start,
        bounds=bounds,
        **{"n": 2000, "rng": 0} | options,
    )
    low, high = np.transpose(bounds)
    assert all(np.all((low <= v) & (v <= high)) for v in [*asked, goal.x, goal.low, goal.high])
    assert goal.replications == sum(rows)
    return goal


# performance, inputs, target, start, bounds, and the root of the closed form
ROOTS = {
    "far above": (*SYSTEM, 2, 1e5, (1e-6, 1e6), 0.375),
    "far below, on a bound": (*SYSTEM, 2, 1e-6, (1e-6, 1e6), 0.375),
    "invalid at a bound": (SYSTEM[0], rates, 2, 40, (0, np.inf), 0.375),
    "no bounds": (SYSTEM[0], rates, 2, 40, (-np.inf, np.inf), 0.375),
    "tiny rate": (*SYSTEM, 2e9, 1e-9, (1e-11, 1e-7), 0.375e-9),
    "Poisson from zero": (lambda y: y == 0, stats.poisson, math.exp(-2), 0, (0, 100), 2),
    "binomial near one": (
        lambda y: y == 20,
        lambda v: stats.binom(20, v),
        0.999**20,
        0.1,
        (0, 1),
        0.999,
    ),
    "gamma shape": (np.log, stats.gamma, special.digamma(0.2), 9, (0.01, 50), 0.2),
    "Weibull shape": (first, stats.weibull_min, math.gamma(2.25), 1.5, (0.3, 2), 0.8),
    "lognormal": (first, stats.lognorm, math.exp(0.32), 0.1, (0.01, 3), 0.8),
    "flat at the start": (lambda y: y > 0, stats.norm, 0.5, 30, (-100, 100), 0),
    "start at the minimum": (square, stats.norm, 5, 0, (-1, 10), 2),
    "slope leads away": (square, stats.norm, 5, -0.5, (-1, 10), 2),
    "sixty inputs": (first, lambda v: [stats.expon(scale=v)] * 60, 3, 1, (0.1, 20), 3),
    "gamma moments": (
        moments,
        lambda v: stats.gamma(v[0], scale=v[1]),
        [6e-3, 48e-6],
        [1, 1],
        [(0.1, 50), (1e-6, 10)],
        [3, 2e-3],
    ),
    "mixed kinds and scales": (
        lambda y: np.column_stack([y.prod(axis=1), y[:, 0] == 0]),
        lambda v: [stats.poisson(v[0]), stats.expon(scale=v[1])],
        [2e5, math.exp(-2)],
        [15, 1],
        [(0, 30), (1e-3, 1e8)],
        [2, 1e5],
    ),
    "three rates": (
        lambda y: np.minimum(y, np.roll(y, -1, axis=1)),
        lambda v: [stats.expon(scale=1 / rate) for rate in v],
        [1 / 3, 1 / 5, 1 / 4],
        [9, 0.1, 0.1],
        (0.01, 20),
        [1, 2, 3],
    ),
}


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ROOTS)
def test_roots_match_closed_forms(name, order):
    *problem, root = ROOTS[name]
    goal = seek(*problem, order=order)
    assert goal.converged, goal.message
    assert np.all(np.abs(goal.x - root) <= 4 * goal.standard_error)
    assert np.all(goal.standard_error <= 0.12 * (np.abs(root) + (root == 0)))


def test_a_narrow_hump_is_found_between_flat_ends():
    target = stats.norm.cdf(-0.5) - stats.norm.cdf(-2.5)
    goal = seek(lambda y: abs(y) < 1, stats.norm, target, -30, (-40, 50))
    assert goal.converged and abs(abs(goal.x) - 1.5) < 4 * goal.standard_error < 0.2


def test_the_root_beside_the_start_is_the_one_found():
    roots = [seek(square, stats.norm, 5, start, (-10, 10)).x for start in (-3, 1)]
    assert roots == pytest.approx([-2, 2], abs=0.1)


@pytest.mark.parametrize(
    ("problem", "root", "wrong"),
    [
        ((*SYSTEM, 2, 0.4, (0.05, 5)), 0.375, 0.39),
        # The score's slope is mostly noise here, so the interval comes from inverting the test.
        ((lambda y: y.sum(1), lambda v: [stats.norm(v), stats.norm(0, 9)], 3, 2, (-9, 9)), 3, 3.5),
        ((moments, lambda v: stats.norm(*v), [1, 5], [1, 2], (0.1, 9)), [1, 2], [1.12, 2.08]),
    ],
)
def test_regions_cover_at_their_rate(problem, root, wrong):
    goals = [seek(*problem, n=1000, confidence=0.9, rng=seed) for seed in range(25)]
    assert all(goal.converged for goal in goals)
    assert plausible([goal.covers(root) for goal in goals], 0.9)
    assert not plausible([goal.covers(wrong) for goal in goals], 0.9)


@pytest.mark.parametrize("method", ["safeguarded", "arsham"])
@pytest.mark.parametrize(
    "problem",
    [
        (*SYSTEM, 100, 0.5, (0.05, 5)),
        (*SYSTEM, -1, 0.5, (0.05, 5)),
        (square, stats.norm, 0.5, 3, (-5, 5)),
        (lambda y: y > 0, stats.norm, 1.5, 0, (-50, 50)),
        (lambda y: y, lambda v: list(map(stats.norm, v)), [1, 9], [0, 0], (-3, 3)),
    ],
)
def test_an_unreachable_target_is_not_converged(problem, method):
    goal = seek(*problem, method=method, max_runs=30)
    assert goal.converged is False
    assert repr(goal).startswith("Not converged")
    assert np.all(np.isinf(goal.standard_error))
    if method == "safeguarded":
        assert "within the bounds" in goal.message


def test_an_unreachable_target_ends_at_the_nearest_bound():
    goal = seek(*SYSTEM, 100, 0.5, (0.05, 5))
    assert (goal.x, goal.low, goal.high) == (0.05, 0.05, 5)


def test_an_output_that_ignores_v_never_converges():
    def inputs(v):
        return [stats.norm(), stats.norm(v)]

    level = simlib.sensitivity(first, inputs, at=0, n=2000, rng=0).value.mean
    assert "lost in noise" in seek(first, inputs, level, 0, (-5, 5)).message
    assert not seek(first, inputs, level + 0.01, 0, (-5, 5), max_runs=20).converged


def test_a_probability_of_one_is_never_reached():
    assert not seek(lambda y: y > 0, stats.norm, 1, 0, (-6, 6)).converged


def test_redundant_targets_are_not_converged():
    def performance(y):
        return np.column_stack([y.sum(axis=1), 2 * y.sum(axis=1)])

    goal = seek(performance, lambda v: list(map(stats.norm, v)), [1, 2], [0, 0], (-3, 3))
    assert not goal.converged and "do not determine" in goal.message


def test_a_jump_across_the_target_is_not_converged():
    goal = seek(first, lambda v: stats.norm(5 * (v > 1)), 2.5, 0, (0, 3))
    assert not goal.converged and "jumps" in goal.message


def test_values_where_the_model_fails_are_skipped_and_reported():
    def performance(y):
        return np.where(y[:, 0] > 50, np.nan, y[:, 0] > 0)

    goal = seek(performance, stats.norm, 0.5, -20, (-30, 100))
    assert goal.converged and abs(goal.x) < 0.1
    assert "skipped" in goal.message


def test_the_papers_iteration_matches_its_equations():
    goal = seek(*SYSTEM, 2, 0.5, (0.05, 5), method="arsham", control="none", tolerance=1e-4)
    unit = stats.expon.ppf(simlib.stream(0, 0, family="inputs").random((2000, 4)))
    v, path = 0.5, []
    for j in range(1, 99):
        z = reliability.lifetime(unit / v)
        a, b = 2 - z, z * (4 - unit.sum(axis=1)) / v
        path.append(v)
        v += (change := 9 / (9 + j) * a.mean() / b.mean())
        if abs(change) < 1e-4:
            break
    assert goal.history["v"].tolist() == pytest.approx(path, rel=1e-6)
    assert goal.x == pytest.approx(v, rel=1e-6)
    error = stats.sem(a - a.mean() / b.mean() * b) / abs(b.mean())
    assert goal.high - goal.x == pytest.approx(stats.t.ppf(0.975, 1999) * error, rel=1e-5)


def test_a_loose_tolerance_does_not_pass_for_convergence_in_the_papers_iteration():
    goal = seek(*SYSTEM, 2e6, 1e-6, (1e-8, 1), method="arsham", tolerance=1e-4)
    assert not goal.converged


@pytest.mark.parametrize("tolerance", [1e-1, 1e-8])
def test_tolerance_bounds_the_distance_to_the_sample_root(tolerance):
    root = simlib.sensitivity(*SYSTEM, at=1, n=2000, rng=0).value.mean / 2
    goal = seek(*SYSTEM, 2, 0.5, (0.05, 5), tolerance=tolerance)
    assert abs(goal.x - root) < tolerance
    assert goal.low < root < goal.high


@pytest.mark.parametrize(
    ("problem", "root", "tolerance"),
    [((*SYSTEM, 2, 0.5, (0.05, 5)), 0.375, 0.1), ((square, stats.norm, 5, 4, (0, 9)), 2, 1)],
)
def test_the_interval_includes_the_error_of_stopping(problem, root, tolerance):
    goals = [seek(*problem, n=10_000, tolerance=tolerance, rng=seed) for seed in range(15)]
    assert rarely([not goal.covers(root) for goal in goals])
    assert not rarely([abs(goal.x - root) > 2 * goal.standard_error for goal in goals])
    assert all(goal.high - goal.low < tolerance for goal in goals)


def test_the_papers_interval_is_doubted_where_its_slope_comes_from_a_window():
    queue = mg1.times_in_system, mg1.inputs, 0.8, 2, (1.1, 5)
    with pytest.warns(simlib.EstimateWarning, match="paper's interval"):
        assert seek(*queue, n=20_000, window=20, method="arsham").doubts


def test_a_root_in_a_busy_queue_asks_for_a_longer_run():
    def inputs(v):
        return [stats.expon(), stats.expon(scale=1 / v)]

    for seed in range(3):
        with pytest.warns(simlib.EstimateWarning, match="too short.*Run about"):
            goal = seek(
                mg1.times_in_system, inputs, 9, 1.2, (1.01, 5), n=20_000, window=20, rng=seed
            )
        assert goal.converged and "In doubt" in repr(goal)


def test_a_root_that_rests_on_a_heavy_tail_is_doubted():
    with pytest.warns(simlib.EstimateWarning, match="tail is too heavy"):
        assert seek(lambda y: np.exp(2 * y), stats.norm, math.exp(2), 1, (-5, 5), n=500).doubts


def test_a_rare_event_is_found_from_a_flat_start_without_bounds():
    goal = seek(lambda y: y > 3, stats.norm, stats.norm.sf(2), -5, (-np.inf, np.inf))
    assert goal.converged and goal.covers(1) and goal.high - goal.low < 0.4


def test_an_unreachable_target_is_given_up_in_a_few_runs():
    assert seek(*SYSTEM, 100, 0.5, (0.05, 5)).replications <= 10 * 2000


def test_second_order_saves_runs():
    one, two = (seek(*SYSTEM, 2, 0.15, (0.05, 5), n=10_000, order=order) for order in (1, 2))
    assert two.replications < one.replications


def test_steady_state_root_matches_pollaczek_khinchine():
    goal = seek(mg1.times_in_system, mg1.inputs, 0.8, 3, (1.1, 5), n=30_000, window=30)
    assert abs(goal.x - mg1.exact_rate(0.8)) < 4 * goal.standard_error < 0.15


def test_a_root_in_an_overloaded_queue_warns_of_drift():
    with pytest.warns(simlib.EstimateWarning, match="drifts"):
        seek(mg1.times_in_system, mg1.inputs, 500, 0.9, (0.5, 5), n=5000, window=10)


def test_workers_change_no_bit():
    one, two = (
        simlib.goal_seek(*SYSTEM, target=2, start=0.5, n=500, rng=0, n_jobs=jobs) for jobs in (1, 2)
    )
    assert one.history.equals(two.history) and (one.low, one.high) == (two.low, two.high)


def test_workers_are_checked_once_for_all_iterations():
    calls_here = []

    def performance(y):
        calls_here.append(len(y))
        return SYSTEM[0](y)

    result = simlib.goal_seek(performance, SYSTEM[1], target=2, start=0.5, n=500, rng=0, n_jobs=2)
    assert len(result.history) > 1 and len(calls_here) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": 9}, "start must lie within"),
        ({"target": math.inf}, "target must be finite"),
        ({"target": [1, 2]}, "as many targets as parameters"),
        ({"performance": lambda y: y}, "4 outputs"),
        ({"order": 3}, "order must be 1 or 2"),
        ({"method": "brent"}, "method must be one of"),
        ({"tolerance": 0}, "tolerance must be positive"),
        ({"max_runs": 0}, "max_runs must be at least"),
    ],
)
def test_bad_arguments_are_named(change, message):
    usual = {"performance": SYSTEM[0], "inputs": SYSTEM[1], "target": 2, "start": 0.5}
    with pytest.raises(ValueError, match=message):
        simlib.goal_seek(**usual | change, bounds=(0.05, 5), n=100)
