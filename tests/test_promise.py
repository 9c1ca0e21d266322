"""The statistical promises of `certify` and `optimize`, by their rates over seeded runs."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

import simlib
from benchmarks.problems import CASES
from benchmarks.promise import certified_run, rule_is_fooled
from simlib import Integer, Mean, Probability, Problem, certify, optimize

X = {"n": 0}


def exceeds(count, runs, rate):
    return stats.binomtest(int(count), runs, rate, alternative="greater").pvalue < 0.01


def limited(draw, *limits):
    return Problem(
        lambda x, rng: {"y": draw(rng)},
        variables={"n": Integer(0, 9)},
        minimize=lambda x: x["n"],
        subject_to=limits,
    )


def statuses(problem, runs, budget):
    return Counter(certify(problem, X, budget=budget, rng=seed).status for seed in range(runs))


def test_a_mean_of_five_against_three_limits():
    def draw(rng):
        return rng.normal(5, 1)

    assert statuses(limited(draw, Mean("y") <= 10), 5, 200) == {"certified": 5}
    assert statuses(limited(draw, Mean("y") >= 0), 5, 200) == {"certified": 5}
    assert statuses(limited(draw, Mean("y") <= 4), 5, 200) == {"infeasible": 5}
    assert not exceeds(
        200 - statuses(limited(draw, Mean("y") <= 5), 200, 200)["undecided"], 200, 0.1
    )


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda rng: rng.lognormal(), np.exp(0.5)),
        (lambda rng: (rng.random() < 0.05) * rng.exponential(), 0.05),
    ],
    ids=["lognormal", "mostly zero"],
)
def test_a_skewed_mean_just_over_its_limit_fools_student_but_not_certify(draw, mean):
    problem, runs = limited(draw, Mean("y") <= 0.999 * mean), 400
    assert not exceeds(statuses(problem, runs, 150)["certified"], runs, 0.05)
    rng = np.random.default_rng(0)
    limits = [simlib.interval([draw(rng) for _ in range(20)], side="upper") for _ in range(runs)]
    assert exceeds(sum(limit.high <= 0.999 * mean for limit in limits), runs, 0.05)


@pytest.mark.parametrize(
    "limit", [Probability("y", above=0.93) <= 0.1, Probability("y", below=0.93) >= 0.9], ids=str
)
def test_a_probability_is_certified_exactly_when_scipys_binomial_test_rejects(limit):
    seen = set()
    for seed in range(30):
        result = certify(limited(lambda rng: rng.random(), limit), X, budget=300, rng=seed)
        estimate = result.constraints[0].estimate
        side = "less" if limit.sense == "<=" else "greater"
        test = stats.binomtest(round(estimate.mean * estimate.n), estimate.n, limit.limit, side)
        assert (result.status == "certified") == (test.pvalue <= 0.05)
        seen.add(result.status)
    assert seen == {"certified", "undecided"}


def test_the_advised_number_of_replications_settles_the_question():
    problem = limited(lambda rng: rng.normal(5, 1), Mean("y") <= 5.15)
    undecided = [
        r for s in range(30) if (r := certify(problem, X, budget=100, rng=s)).status != "certified"
    ]
    advised = [
        int(r.message.split("about ")[1].split()[0].replace(",", ""))
        for r in undecided
        if "about" in r.message
    ]
    assert statuses(problem, 20, int(np.median(advised)))["certified"] >= 16


def test_too_few_replications_and_impossible_limits_are_explained():
    few = certify(limited(lambda rng: rng.random(), Mean("y") <= 99), X, budget=10, rng=0)
    assert (few.status, "about 30" in few.message) == ("undecided", True)
    never = limited(lambda rng: rng.random(), Probability("y", above=2) <= 0)
    for result in certify(never, X, budget=99, rng=0), optimize(never, budget=500, rng=0):
        assert (result.status, "No number" in result.message) == ("undecided", True)


def test_where_nothing_is_feasible_the_papers_rule_is_fooled_and_optimize_is_not():
    runs = 40
    ours = [certified_run("nothing feasible", seed, 1000)[0] for seed in range(runs)]
    assert not exceeds(sum(ours), runs, 0.05)
    fooled = [rule_is_fooled("nothing feasible", seed, 1000) for seed in range(runs)]
    assert exceeds(sum(fooled), runs, 0.05)


@pytest.mark.parametrize("name", [n for n in CASES if n not in ("many", "nothing feasible")])
def test_certificates_are_true_and_near_the_closed_form_optimum(name):
    runs = 9
    certified, feasible, value = np.array([certified_run(name, s, 10_000) for s in range(runs)]).T
    assert not exceeds(runs - certified.sum(), runs, 0.1)
    assert not exceeds((certified > feasible).sum(), runs, 0.05)
    # The gap is mostly the margin that a certificate needs; the benchmark reports it in full.
    assert np.median(value) / CASES[name]().optimum < 1.15


def test_the_reported_interval_covers_the_mean_that_a_hundred_designs_share():
    def model(x, rng):
        return {"y": 5 + rng.normal(size=100)[x["n"]]}

    problem, runs = Problem(model, variables={"n": Integer(0, 99)}, minimize="y"), 120
    results = [optimize(problem, budget=300, rng=seed) for seed in range(runs)]
    assert not exceeds(
        sum(not r.objective.low <= 5 <= r.objective.high for r in results), runs, 0.05
    )
    # The negative control: on the search's own streams the winner looks better than it is.
    assert exceeds(sum(r.history["objective"].iloc[-2] < 5 for r in results), runs, 0.5)
