import math
import pickle
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import simlib
from simlib.models import mg1, reliability

SYSTEM = reliability.lifetime, reliability.inputs
# For tests of something else, on runs too small for their Hessian.
ANY_DOUBTS = pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")


def first(y):
    return y[:, 0]


def near(estimate, truth, errors=4):
    return abs(estimate.mean - truth) <= errors * estimate.standard_error


def plausible(hits, rate):
    return stats.binomtest(int(np.sum(hits)), len(hits), rate).pvalue > 0.001


def rarely(events, rate=0.05):
    """Say whether events are no more frequent than `rate` allows."""
    test = stats.binomtest(int(np.sum(events)), len(events), rate, alternative="greater")
    return test.pvalue > 0.01


def covers(estimate, truth):
    return estimate.low <= truth <= estimate.high


def truncated(v):
    return stats.truncnorm(-v / 0.7, np.inf, loc=v, scale=0.7)


# Each is a family, a value, and the first and second derivatives of its log-density there.
SCORES = {
    "tiny rate": (
        lambda v: stats.expon(scale=1 / v),
        1e-9,
        lambda y, v: (1 / v - y, -1 / v**2),
    ),
    "mean of zero": (lambda v: stats.norm(v, 1e-7), 0.0, lambda y, v: (y * 1e14, -1e14)),
    "mean near zero": (lambda v: stats.norm(v, 1), 1e-200, lambda y, v: (y, -1)),
    "wide normal": (lambda v: stats.norm(v, 1e9), 0.0, lambda y, v: (y / 1e18, -1e-18)),
    "large mean": (lambda v: stats.norm(v, 0.01), 1e7, lambda y, v: ((y - v) * 1e4, -1e4)),
    "newer interface": (lambda v: stats.Normal(mu=v, sigma=1), 2.0, lambda y, v: (y - v, -1)),
    "Poisson": (stats.poisson, 0.01, lambda y, v: (y / v - 1, -y / v**2)),
    "large Poisson": (stats.poisson, 1e4, lambda y, v: (y / v - 1, -y / v**2)),
    "binomial near one": (
        lambda v: stats.binom(500, v),
        0.99999,
        lambda y, v: (y / v - (500 - y) / (1 - v), -y / v**2 - (500 - y) / (1 - v) ** 2),
    ),
    "table": (
        lambda v: stats.rv_discrete(values=([0.5, 2.5], [1 - v, v])),
        0.3,
        lambda y, v: (np.where(y > 1, 1 / v, 1 / (v - 1)), -(np.where(y > 1, v, 1 - v) ** -2)),
    ),
    "gamma shape": (
        stats.gamma,
        0.05,
        lambda y, v: (np.log(y) - special.digamma(v), -special.polygamma(1, v)),
    ),
    "Weibull shape": (
        stats.weibull_min,
        1.5,
        lambda y, v: (1 / v + np.log(y) * (1 - y**v), -1 / v**2 - np.log(y) ** 2 * y**v),
    ),
    "lognormal": (
        stats.lognorm,
        0.5,
        lambda y, v: (np.log(y) ** 2 / v**3 - 1 / v, 1 / v**2 - 3 * np.log(y) ** 2 / v**4),
    ),
}


@pytest.mark.parametrize("side", ["free", "at the low bound", "at the high bound"])
@pytest.mark.parametrize("name", SCORES)
@ANY_DOUBTS
def test_derived_scores_match_calculus(name, side):
    family, v, score = SCORES[name]
    low, high = (v if "low" in side else -np.inf), (v if "high" in side else np.inf)
    seen = []

    def inputs(value):
        assert type(value) is float
        seen.append(value)
        return [family(value), stats.uniform()]

    def performance(y):
        performance.y = y[:, 0]
        return y[:, 1]

    result = simlib.sensitivity(
        performance, inputs, at=v, bounds=(low, high), n=2000, rng=1, control="none"
    )
    z = simlib.stream(1, 0, family="inputs").random((2000, 2))[:, 1]
    s, curvature = score(performance.y, v)
    for estimate, terms in (result.gradient, z * s), (result.hessian, z * (curvature + s * s)):
        assert estimate.mean == pytest.approx(terms.mean(), abs=0.1 * stats.sem(terms), rel=0)
        assert estimate.standard_error == pytest.approx(stats.sem(terms), rel=0.02, abs=0)
    assert low <= min(seen) and max(seen) <= high


@ANY_DOUBTS
def test_discrete_draws_are_scipys_quantiles():
    law = stats.nbinom(3, 0.2, loc=-2)
    result = simlib.sensitivity(first, lambda v: stats.nbinom(3, v, loc=-2), at=0.2, n=999, rng=3)
    assert result.value.mean == law.ppf(simlib.stream(3, 0, family="inputs").random(999)).mean()


def test_reliability_matches_its_closed_form_and_control_cuts_the_variance():
    runs = {
        control: simlib.sensitivity(*SYSTEM, at=0.5, n=100_000, rng=0, control=control)
        for control in ("none", "centre", "optimal")
    }
    for run in runs.values():
        for order, estimate in enumerate([run.value, run.gradient, run.hessian]):
            assert near(estimate, reliability.exact_mean(0.5, derivative=order))
    none, centre, optimal = (run.gradient.standard_error**2 for run in runs.values())
    assert none / optimal > none / centre > 2
    assert none / optimal > 2.2


@ANY_DOUBTS
def test_gradient_intervals_cover_at_their_rate():
    runs = [simlib.sensitivity(*SYSTEM, at=0.5, n=2000, rng=s, confidence=0.9) for s in range(50)]
    assert plausible([r.gradient.low <= -3 <= r.gradient.high for r in runs], 0.9)
    assert not plausible([r.gradient.low <= -3.4 <= r.gradient.high for r in runs], 0.9)


@ANY_DOUBTS
def test_a_small_run_allows_for_the_scores_that_it_did_not_draw():
    runs = [simlib.sensitivity(*SYSTEM, at=0.5, n=100, rng=s) for s in range(40)]
    assert rarely([not covers(r.gradient, -3) for r in runs])
    assert rarely([not covers(r.hessian, 12) for r in runs])
    assert rarely([bool(r.doubts) for r in runs])
    assert not rarely([not near(r.hessian, 12, errors=1.98) for r in runs])


@ANY_DOUBTS
def test_the_hessian_of_a_long_tail_is_covered_and_a_heavy_one_named():
    truth = 2 * np.exp(0.5)
    runs = [simlib.sensitivity(first, stats.lognorm, at=1, n=300, rng=s) for s in range(25)]
    assert rarely([not covers(r.hessian, truth) for r in runs])
    assert not rarely([not near(r.hessian, truth, errors=1.97) for r in runs])
    for seed in range(5):
        heavy = simlib.sensitivity(first, stats.lognorm, at=2, n=300, rng=seed)
        assert "tail is too heavy" in heavy.doubts[0]


def test_derivatives_on_few_replications_or_a_rare_input_are_in_doubt():
    with pytest.warns(simlib.EstimateWarning, match="derivatives: a run of 20 is too small"):
        simlib.sensitivity(first, stats.norm, at=0, n=20, rng=0)
    with pytest.warns(simlib.EstimateWarning, match="a few draws of a rare input"):
        simlib.sensitivity(
            lambda y: y.sum(axis=1),
            lambda p: [stats.bernoulli(p), stats.norm()],
            at=0.01,
            n=400,
            rng=0,
        )


def test_a_model_that_exits_is_an_error():
    with pytest.raises(RuntimeError, match=r"called sys.exit\(0\)"):
        simlib.sensitivity(lambda y: sys.exit(0), stats.norm, at=0)


@ANY_DOUBTS
def test_a_perfect_control_still_covers():
    runs = [simlib.sensitivity(first, stats.bernoulli, at=0.3, n=500, rng=s) for s in range(30)]
    assert sum(r.gradient.low <= 1 <= r.gradient.high for r in runs) >= 27


def test_jacobian_and_hessians_match_gamma_moments():
    a, b = 3.0, 1e-4
    result = simlib.sensitivity(
        lambda y: np.column_stack([y, y**2]),
        lambda v: [stats.gamma(v[0], scale=v[1])],
        at=[a, b],
        n=40_000,
        rng=0,
    )
    jacobian = [[b, a], [(2 * a + 1) * b**2, 2 * a * (a + 1) * b]]
    mixed = 2 * (2 * a + 1) * b
    hessians = [[[0, 1], [1, 0]], [[2 * b**2, mixed], [mixed, 2 * a * (a + 1)]]]
    assert np.vectorize(near)(result.gradient, jacobian).all()
    assert np.vectorize(near)(result.hessian, hessians).all()
    assert result.hessian[0, 0, 1].standard_error < 0.1
    assert near(result.taylor([3.3, 1.1e-4])[0], 3.3 * 1.1e-4)
    assert "hessian[1, 0, 1]" in repr(pickle.loads(pickle.dumps(result)))


@ANY_DOUBTS
@settings(max_examples=15)
@given(st.integers(-12, 12), st.floats(-1e3, 1e3))
def test_units_and_origin_do_not_matter(power, shift):
    unit = 10.0**power
    plain = simlib.sensitivity(*SYSTEM, at=0.5, n=200, rng=0)
    other = simlib.sensitivity(
        lambda y: reliability.lifetime(y) + shift,
        lambda v: reliability.inputs(v / unit),
        at=0.5 * unit,
        n=200,
        rng=0,
    )
    assert other.gradient.mean * unit == pytest.approx(plain.gradient.mean, rel=1e-5)


def test_taylor_and_loss_match_closed_forms():
    result = simlib.sensitivity(*SYSTEM, at=0.5, n=40_000, rng=2)
    assert near(result.taylor(0.6, order=1), 1.2)
    assert near(result.taylor(0.6), 1.26)
    assert not near(result.taylor(0.6), 1.2)
    assert near(result.expected_loss(2, cost=8, tolerance=2), 2 * (0.5**2 + 1.25))


def test_importance_sampling_finds_a_rare_events_gradient():
    system = lambda y: y[:, 0] > 6, lambda v: [stats.norm(v)]
    with pytest.warns(simlib.EstimateWarning, match="rare event"):
        simlib.sensitivity(*system, at=0, rng=0)
    result = simlib.sensitivity(*system, at=0, rng=0, proposal=[stats.norm(6)])
    assert near(result.value, stats.norm.sf(6))
    assert near(result.gradient, stats.norm.pdf(6))
    assert result.gradient.standard_error < 0.05 * stats.norm.pdf(6)


def test_an_input_too_rare_to_be_drawn_is_warned_of():
    with pytest.warns(simlib.EstimateWarning, match="do not average zero"):
        simlib.sensitivity(
            lambda y: y.sum(axis=1), lambda v: [stats.bernoulli(v), stats.norm()], at=1e-7, rng=0
        )


def test_a_proposal_may_reach_beyond_the_support():
    result = simlib.sensitivity(
        first, lambda v: stats.beta(v, 1), at=2, rng=0, proposal=[stats.norm(0.6, 0.4)]
    )
    assert near(result.gradient, 1 / 9)


@pytest.mark.parametrize(
    "family",
    [
        lambda v: stats.uniform(0, v),
        lambda v: stats.uniform(v, 1),
        lambda v: stats.expon(loc=v - 2),
        lambda v: stats.pareto(3, scale=v),
        lambda v: stats.binom(v, 0.5),
        lambda v: stats.binom(int(v), 0.5),
        lambda v: stats.poisson(v - 2),
        lambda v: stats.Uniform(a=0, b=v),
        lambda v: stats.rv_discrete(values=([0, v, 5], [0.3, 0.3, 0.4])),
    ],
)
def test_a_moving_support_is_refused(family):
    with pytest.raises(ValueError, match=r"support.* moves with v"):
        simlib.sensitivity(first, family, at=2, n=100, rng=0)
    with pytest.raises(ValueError, match=r"support.* moves with v"):
        simlib.goal_seek(first, family, target=1, start=2, bounds=(1, 4), n=100, rng=0)


def test_a_support_that_moves_only_by_rounding_is_not_refused():
    slope = (truncated(0.3001).mean() - truncated(0.2999).mean()) / 0.0002
    assert near(simlib.sensitivity(first, truncated, at=0.3, rng=0).gradient, slope)


def test_a_model_may_sort_its_inputs_in_place():
    def smallest(y):
        y.sort(axis=1)
        return y[:, 0]

    def inputs(v):
        return [stats.expon(scale=1 / v), stats.expon()]

    assert near(simlib.sensitivity(smallest, inputs, at=1, rng=0).gradient, -0.25)


@ANY_DOUBTS
def test_workers_change_no_bit():
    def performance(y):
        return y @ np.array([0.1, 0.2, 0.3, 0.7])

    one, two = (
        simlib.sensitivity(performance, reliability.inputs, at=0.5, n=1001, rng=0, n_jobs=jobs)
        for jobs in (1, 2)
    )
    assert one == two


@ANY_DOUBTS
def test_the_recorded_seed_repeats_the_run():
    run = simlib.sensitivity(*SYSTEM, at=0.5, n=50)
    assert run == simlib.sensitivity(*SYSTEM, at=0.5, n=50, rng=run.seed)


def test_windowed_score_matches_pollaczek_khinchine_unless_the_window_is_short():
    queue = partial(simlib.sensitivity, mg1.times_in_system, mg1.inputs, at=2, n=100_000, rng=0)
    wide = queue(window=30)
    with pytest.warns(simlib.EstimateWarning, match=r"biased. Use a window of [12]\d or more"):
        short = queue(window=1)
    assert near(wide.value, 0.875)
    assert near(wide.gradient, -0.8125)
    # A window of one sees only the customer's own service, whose mean is 1 / v.
    assert near(short.gradient, -0.25)
    assert not near(short.gradient, -0.8125)


def test_windowed_score_warns_of_an_overloaded_queue():
    with pytest.warns(simlib.EstimateWarning, match="drifts"):
        simlib.sensitivity(mg1.times_in_system, mg1.inputs, at=1 / 1.2, window=20, rng=0)


@ANY_DOUBTS
def test_what_if_covers_the_closed_form_at_its_rate():
    values = np.array([0.45, 0.5, 0.7])
    runs = [simlib.what_if(*SYSTEM, at=0.5, values=values, n=1000, rng=s) for s in range(40)]
    assert np.mean([r.trusted for r in runs]) > 0.95
    hits = np.array([(r.low <= 0.75 / values) & (0.75 / values <= r.high) for r in runs])
    assert all(plausible(column, 0.95) for column in hits.T)
    assert not plausible([r.low[2] <= 1.5 <= r.high[2] for r in runs], 0.95)


@pytest.mark.parametrize(
    ("system", "at", "value", "truth"),
    [
        (SYSTEM, 0.5, 0.3, 2.5),
        ((first, lambda v: stats.expon(scale=1 / v)), 1, 0.3, 1 / 0.3),
        ((lambda y: y**2, lambda v: stats.norm(0, v)), 1, 1.8, 1.8**2),
        ((first, stats.geom), 0.5, 0.2, 5),
    ],
)
def test_what_if_never_trusts_weights_with_a_heavy_tail(system, at, value, truth):
    with pytest.warns(simlib.EstimateWarning, match="Simulate nearer"):
        runs = [simlib.what_if(*system, at=at, values=[value], n=1000, rng=s) for s in range(40)]
    assert not any(r.trusted[0] or "In doubt" not in repr(r) for r in runs)
    # The effective sample size alone would trust runs that miss.
    assert any(r.effective_n[0] > 100 and truth - r.mean > 2 * r.standard_error for r in runs)


def test_what_if_distrusts_a_few_events():
    with pytest.warns(simlib.EstimateWarning, match="few events"):
        curve = simlib.what_if(lambda y: y > 3, stats.norm, at=0, values=[0.1], n=3000, rng=0)
    assert not curve.trusted[0]


def test_what_if_warns_where_the_effective_sample_collapses():
    with pytest.warns(simlib.EstimateWarning, match="^v = 4: the effective sample size coll"):
        curve = simlib.what_if(first, stats.norm, at=0, values=[0.5, 4], rng=0)
    assert curve.trusted.tolist() == [True, False]
    assert curve.effective_n[0] == pytest.approx(10_000 * math.exp(-0.25), rel=0.05)
    assert "False" in repr(curve)


def test_what_if_distrusts_even_weights_that_miss_the_other_distribution():
    with pytest.warns(simlib.EstimateWarning):
        curve = simlib.what_if(first, stats.bernoulli, at=1e-9, values=[0.5], rng=0)
    assert not curve.trusted[0]


def test_what_if_takes_several_parameters_and_outputs():
    curve = simlib.what_if(
        lambda y: y**2, lambda v: [stats.norm(*v)] * 2, at=[0, 1], values=[[0.3, 0.8]], rng=0
    )
    assert np.all(np.abs(curve.mean - 0.73) < 4 * curve.standard_error)
    assert "mean[1]" in repr(curve)


def test_what_if_refuses_a_moving_support():
    with pytest.raises(ValueError, match="moves with v"):
        simlib.what_if(first, lambda v: stats.uniform(0, v), at=1, values=[2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"at": math.nan}, "at must be finite"),
        ({"at": "0.5"}, "at must be a number"),
        ({"at": -1}, "rate must be positive"),
        ({"n": 1}, "n must be at least"),
        ({"control": "best"}, "control must be one of"),
        ({"confidence": 95}, "write 0.95"),
        ({"bounds": (1, 2)}, "at must lie within"),
        ({"bounds": (2, 0)}, "low below its high"),
        ({"bounds": 3}, r"bounds must be \(low, high\)"),
        ({"batches": 5}, "need a window"),
        ({"window": 50}, "ten windows"),
        ({"window": 5, "n_jobs": 2}, "unbroken"),
        ({"proposal": [stats.uniform()] * 4}, "cover its support"),
        ({"proposal": [stats.expon()]}, "4 inputs .* but 1 in proposal"),
        ({"inputs": [stats.expon()]}, "inputs must be a function"),
        ({"inputs": lambda v: [v]}, "frozen SciPy distribution"),
        ({"inputs": lambda v: [stats.gamma]}, "frozen SciPy distribution"),
        ({"inputs": lambda v: [stats.norm([v, v])]}, "of one number"),
        ({"inputs": lambda v: [stats.norm(0, -v)]}, "invalid parameters at v = 0.5"),
        ({"performance": np.mean}, "one result a row"),
        ({"performance": lambda y: {"a": y}}, "array of real numbers"),
        ({"performance": lambda y: np.where(y[:, 0] > 1, np.nan, 0)}, "nan at v = 0.5 in row"),
    ],
)
def test_bad_arguments_are_named(change, message):
    usual = {"performance": SYSTEM[0], "inputs": SYSTEM[1], "at": 0.5, "n": 100, "rng": 0}
    with pytest.raises((TypeError, ValueError), match=message):
        simlib.sensitivity(**usual | change)
