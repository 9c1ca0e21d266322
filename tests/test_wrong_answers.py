"""Inputs on which textbook intervals are wrong with confidence, each with its own truth."""

import math

import numpy as np
import pytest
from scipy import stats

import simlib
from benchmarks import calibration_cases as cases
from benchmarks import calibration_cells as cells
from benchmarks.calibration import STUDIES, rates
from benchmarks.calibration_cells import ONE, TWO, problem_of
from benchmarks.calibration_outputs import Output, flag, lognormal, outputs, rare_loss
from simlib import Mean, Probability, Ratio, certify, select_best
from simlib._methods import evidence
from simlib._methods.estimation import Background, bounds_of
from tests.rates import exceeds

pytestmark = pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")


def certified(output, limit, budget, runs, **options):
    problem = problem_of(cells.model_of(output), limit, **options)
    return [certify(problem, ONE, budget=budget, rng=seed) for seed in range(runs)]


def plainly(results, status):
    return sum(result.status == status and not result.doubts for result in results)


def test_a_flag_just_over_its_limit_is_not_plainly_certified_on_zeros():
    results = certified(flag(0.011), Mean("y") <= 0.01, 100, 20)
    on_zeros = [result for result in results if result.constraints[0].estimate.mean == 0]
    assert plainly(results, "certified") == 0
    assert on_zeros and all("no spread in 100" in repr(result) for result in on_zeros)


def test_a_flag_over_its_floor_is_not_called_infeasible_on_zeros():
    results = certified(flag(0.01), Mean("y") >= 0.005, 400, 20)
    assert "infeasible" not in {result.status for result in results}


@pytest.mark.parametrize("value", [0, 1, 0.3, -7e9])
def test_a_constant_on_its_limit_never_passes(value):
    output = Output(lambda rng: value + 0 * rng.random(), value, 1)
    for limit in Mean("y") <= value, Mean("y") >= value:
        problem = problem_of(cells.model_of(output), limit)
        assert certify(problem, ONE, budget=30, risk=1e-9, rng=0).status == "undecided"


def test_zeros_that_may_hide_a_large_loss_are_in_doubt():
    def model(x, rng):
        return {"y": 1_000 * (rng.random() < 1e-9), "other": rng.normal()}

    with pytest.warns(simlib.EstimateWarning, match="no spread.*within="):
        result = certify(problem_of(model, Mean("y") <= 10), ONE, budget=100, rng=0)
    assert result.to_dict()["doubts"] == list(result.doubts) != []
    assert "In doubt: mean y <= 10" in repr(result) and "In doubt" in result._repr_html_()
    assert "at most" not in result.message


def test_the_least_stock_is_not_certified_on_a_shortfall_never_seen():
    problem = simlib.Problem(
        lambda x, rng: {"y": max(0, rng.poisson(20) - x["stock"])},
        variables={"stock": simlib.Integer(0, 60)},
        minimize=lambda x: x["stock"],
        subject_to=Mean("y") <= 0.01,
    )
    results = [certify(problem, {"stock": 31}, budget=300, rng=seed) for seed in range(25)]
    assert stats.poisson(20).expect(lambda demand: demand - 31, lb=31) > 0.01
    assert plainly(results, "certified") == 0
    assert all(r.constraints[0].estimate.high > r.constraints[0].estimate.mean for r in results)


def test_the_screen_does_not_plainly_pass_a_flag_on_zeros():
    problem = problem_of(
        lambda x, rng: {"y": rng.random() < 0.003 * (1 - x["i"])}, Mean("y") <= 1e-3
    )
    results = [select_best(problem, TWO, screen_cap=640, rng=seed) for seed in range(8)]
    assert plainly([result for result in results if result.x == ONE], "selected") == 0


@pytest.mark.parametrize("how", ["certify", "screen"])
def test_fewer_events_are_never_worse_news(how):
    def verdict(k):
        values = iter([1] * k + [0] * 300)
        problem = problem_of(
            lambda x, rng: {"y": next(values) + 0 * rng.random()}, Mean("y") <= 0.05
        )
        if how == "certify":
            return certify(problem, ONE, budget=300, rng=0).constraints[0]
        return select_best(problem, [ONE], pilot=300, screen_cap=300, rng=0).constraints[0]

    checks = [verdict(k) for k in range(10)]
    assert [check.verdict for check in checks] == ["met"] * 8 + ["undecided"] * 2
    assert not any(check.doubt for check in checks[1:])


@pytest.mark.parametrize("size", [1e-6, 0.01, 1, 500])
@pytest.mark.parametrize("limit", [1e-3, 0.05, 20])
def test_the_verdict_never_improves_with_one_event_more(size, limit):
    def rank(constraint, k):
        outputs = {"y": np.repeat([size, 0.0], [k, 100 - k]), "calls": 1.0 + np.arange(100) % 3}
        verdict = evidence.check(constraint, outputs, 0.05, 0.05).verdict
        return ["met", "undecided", "violated"].index(verdict)

    for constraint in Mean("y") <= limit, Ratio("y", "calls") <= limit:
        ranks = [rank(constraint, k) for k in range(14)]
        assert ranks == sorted(ranks) and ranks[0] == 0


def test_a_total_that_is_never_negative_has_no_negative_bound_but_a_loss_has():
    def low(quantity, y, *others):
        background = Background([{"y": np.array(values)} for values in others])
        outputs = {"y": np.array(y), "calls": 1.0 + np.arange(40) % 3}
        return bounds_of(quantity, outputs, 0.025, 0.025, background).estimate.low

    for y in [0.0] * 40, [0.0] * 39 + [2.5], [0.01] * 39 + [2.5]:
        assert low(Ratio("y", "calls"), y) == 0
    assert low(Mean("y"), [0.0] * 39 + [2.5]) == 0
    assert low(Mean("y"), [0.0] * 40) < 0
    assert low(Ratio("y", "calls"), [0.0] * 40, [0.0, -1.0] * 20) < 0


@pytest.mark.parametrize(
    ("exact", "asymptotic"),
    [(cells.race_within, cells.race), (cells.precision_within, cells.precision)],
    ids=["race", "replicate_until"],
)
def test_a_range_guards_a_procedure_against_an_event_that_it_has_not_seen(exact, asymptotic):
    size = 10 if exact is cells.race_within else 600
    assert not exceeds(6 * rates(exact, cases.UNSEEN_EVENT, size, 6)["wrong"], 6)
    assert exceeds(round(12 * rates(asymptotic, cases.UNSEEN_EVENT, size, 12)["wrong"]), 12)


def test_a_difference_that_never_varied_is_not_taken_for_exact():
    truth = 100 * stats.poisson(20).sf([29, 30]).sum() - 2
    results = [simlib.compare(cases.newsvendor, TWO, n=30, rng=seed) for seed in range(40)]
    gaps = [result.difference("profit", 1, 0) for result in results]
    assert sum(gap.mean == -2 for gap in gaps) > 10
    assert not exceeds(sum(cells.misses(gap, truth) for gap in gaps), 40)


def test_the_race_waits_for_two_designs_in_step_to_part():
    assert ONE not in [cases.in_step(seed).x for seed in range(4)]


def test_a_rare_flag_does_not_reach_a_precision_on_zeros():
    model = cells.model_of(flag(0.003))
    for seed in range(10):
        result = simlib.replicate_until(model, ONE, absolute=0.002, budget=600, rng=seed)
        assert result.status == "capped"


def test_a_model_that_sets_its_own_seed_is_named():
    def model(x, rng):
        rng.integers(2**31)
        return {"y": np.random.default_rng(42).random()}

    problem = problem_of(model, Probability("y", below=0.55) <= 0.05)
    for call in (
        lambda: certify(problem, ONE, budget=100, rng=0),
        lambda: select_best(problem, TWO, rng=0),
        lambda: simlib.compare(model, TWO, n=10, rng=0),
        lambda: simlib.replicate_until(model, ONE, absolute=0.1, rng=0),
    ):
        with pytest.warns(simlib.EstimateWarning, match="may set its own seed"):
            assert "own seed" in call().doubts[0]


def test_a_model_free_of_noise_still_gets_its_answer():
    touching = problem_of(lambda x, rng: {"y": 2.5 + 0 * rng.random()}, Mean("y") <= 2.6)
    assert certify(touching, ONE, budget=40, rng=0).status == "certified"
    with pytest.warns(simlib.RandomnessWarning):
        result = certify(problem_of(lambda x, rng: {"y": 3}, Mean("y") <= 3), ONE, budget=40, rng=0)
    assert (result.status, result.doubts) == ("certified", ())


def test_a_ratio_certifies_the_beds_that_the_poisson_law_needs():
    def ward(x, rng):
        occupied = rng.poisson(18, 365)
        return {"full": np.sum(occupied == x["beds"]), "open": np.sum(occupied <= x["beds"])}

    problem = simlib.Problem(
        ward,
        variables={"beds": simlib.Integer(1, 40)},
        minimize=lambda x: x["beds"],
        subject_to=Ratio("full", "open") <= 0.05,
    )
    beds = [1, 2, 5, 8, 22, 24, 40]
    results = [certify(problem, {"beds": k}, budget=100, rng=0) for k in beds]
    truths = stats.poisson(18).pmf(beds) / stats.poisson(18).cdf(beds)
    assert [result.status == "certified" for result in results] == list(truths <= 0.05)
    assert "open is not shown to be positive" in results[0].message
    assert results[5].constraints[0].estimate.mean == pytest.approx(truths[5], rel=0.1)


@pytest.mark.parametrize("name", ["lognormal, sigma 2", "Pareto, index 1.5"])
def test_a_heavy_tail_on_its_limit_is_named(name):
    output = outputs()[name]
    results = certified(output, Mean("y") <= output.mean, 500, 30)
    assert plainly(results, "certified") <= 1
    assert sum("tail is too heavy" in " ".join([r.message, *r.doubts]) for r in results) >= 27


def test_a_heavy_tail_over_its_floor_is_not_plainly_infeasible():
    results = certified(lognormal(2, 1), Mean("y") >= 0.9 * math.exp(2), 300, 40)
    assert plainly(results, "infeasible") <= 1


def test_certify_estimates_the_objective_from_all_its_replications():
    results = certified(rare_loss(0.05, 20), Mean("y") <= 9, 500, 30, minimize="y")
    assert {result.objective.n for result in results} == {500}
    assert not exceeds(sum(cells.misses(result.objective, 1) for result in results), 30)


@pytest.mark.parametrize("budget", [80, 100])
def test_a_design_never_run_is_not_praised_and_constraints_are_shown(budget):
    problem = simlib.Problem(
        lambda x, rng: {"wait": rng.normal(10 - x["staff"], 0.5)},
        variables={"staff": simlib.Integer(1, 10)},
        minimize=lambda x: x["staff"],
        subject_to=Mean("wait") <= 2.5,
    )
    result = select_best(problem, [{"staff": k} for k in range(1, 11)], budget=budget, rng=0)
    table = result.estimates.set_index("staff")
    assert ("looks best" in result.message) == (table.loc[result.x["staff"], "n"] > 0)
    assert table.loc[[1, 2], "mean wait <= 2.5"].tolist() == pytest.approx([9, 8], abs=0.3)
    assert "mean wait <= 2.5" in repr(result)


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_of_the_calibration_catches_a_wrong_truth(study):
    # The steady rival, and every limit, is placed by a mean that the output does not have.
    cell, sizes = STUDIES[study][:2]
    honest, liar = (Output(lambda rng, m=mean: rng.normal(m, 1), 5, 0.5) for mean in (5, 2))
    assert rates(cell, honest, sizes[-1], 4)["wrong"] <= 0.25
    assert rates(cell, liar, sizes[-1], 2)["wrong"] == 1
