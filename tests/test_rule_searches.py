import dataclasses
import math

import pytest
from scipy import stats

import simlib
from benchmarks.calibration_cases import accepted_on_the_limit
from simlib import (
    Choice,
    Genetic,
    Integer,
    Known,
    Mean,
    OneAtATime,
    PatternSearch,
    Probability,
    Problem,
    Real,
)

LOCAL = [PatternSearch(replications=4), OneAtATime(replications=4)]
BRED = Genetic(replications=4, mutation=1, mutation_per="string", scaling="rank", elite=1)
every_method = pytest.mark.parametrize("method", [*LOCAL, BRED], ids=lambda m: type(m).__name__)
local_methods = pytest.mark.parametrize("method", LOCAL, ids=lambda m: type(m).__name__)


def noisy(function, sd=0.1):
    return lambda x, rng: {"y": function(**x) + sd * rng.normal()}


def least_n(function, *constraints, sd=0.1, high=30):
    return Problem(
        noisy(function, sd),
        variables={"n": Integer(0, high)},
        minimize=lambda x: x["n"],
        subject_to=constraints,
    )


@every_method
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_mixed_variables_reach_the_closed_form_optimum(method, sense):
    def bowl(n, r, c):
        assert (type(n), type(r)) == (int, float)
        value = (n - 7) ** 2 + (r - 1.3) ** 2 + {"red": 2, "green": 0, "blue": 1}[c]
        return value if sense == "minimize" else -value

    variables = {"n": Integer(-3, 12), "r": Real(0, 5), "c": Choice(["blue", "red", "green"])}
    result = method.run(Problem(noisy(bowl), variables=variables, **{sense: "y"}), rng=0)
    assert result.x == {"n": 7, "r": pytest.approx(1.3, abs=0.06), "c": "green"}
    assert result.history["objective"].iloc[-1] == pytest.approx(result.objective.mean)


@every_method
def test_a_space_of_four_designs_ends_with_the_right_one(method):
    variables = {"a": Integer(0, 1), "b": Choice([False, True])}
    problem = Problem(noisy(lambda a, b: a - b), variables=variables, minimize="y")
    result = method.run(problem, rng=0, budget=10_000)
    assert result.x == {"a": 0, "b": True}
    assert result.replications <= 4 * method.replications
    assert simlib.optimize(problem, method=method, budget=10_000, rng=0).x == result.x


@every_method
def test_a_space_of_one_design_ends(method):
    variables = {"a": Integer(2, 2), "b": Real(1, 1)}
    problem = Problem(noisy(lambda a, b: a), variables=variables, minimize="y")
    assert method.run(problem, rng=0).x == {"a": 2, "b": 1}


@every_method
def test_the_model_never_sees_integers_that_miss_their_sum(method):
    def bowl(a, b, c):
        assert a + b + c == 10
        return (a - 1) ** 2 + (b - 7) ** 2 + (c - 2) ** 2

    problem = Problem(
        noisy(bowl),
        variables=dict.fromkeys("abc", Integer(0, 10)),
        minimize="y",
        subject_to=[Known(lambda x: sum(x.values())) == 10],
    )
    assert method.run(problem, rng=0).x == {"a": 1, "b": 7, "c": 2}


@every_method
def test_a_known_boundary_is_reached(method):
    problem = Problem(
        noisy(lambda r: (r - 5.67) ** 2),
        variables={"r": Real(0, 20)},
        minimize="y",
        subject_to=[Known(lambda x: x["r"]) >= 7],
    )
    # Repairs are slow, and a third of the first generation needs one.
    method = dataclasses.replace(method, generations=2) if method is BRED else method
    assert 7 <= method.run(problem, rng=0).x["r"] < 7 + 1e-6


@every_method
def test_known_constraints_that_nothing_keeps_are_named(method):
    with pytest.raises(ValueError, match="no design that keeps the known constraints"):
        method.run(least_n(lambda n: n, Known(lambda x: x["n"]) >= 99), rng=0)


@every_method
def test_an_unreachable_limit_gives_the_nearest_design_unaccepted(method):
    result = method.run(least_n(lambda n: n, Mean("y") >= 9, high=5), rng=0)
    assert (result.x, result.accepted) == ({"n": 5}, False)
    assert repr(result).startswith("not accepted, not certified")


@every_method
def test_the_answer_is_the_cheapest_that_passes_scipys_bound(method):
    result = method.run(least_n(lambda n: n, Mean("y") >= 9.5, sd=3), rng=1)
    noise = [3 * simlib.stream(1, i, family="search").normal() for i in range(4)]
    low = stats.ttest_1samp(noise, 0, alternative="greater").confidence_interval().low
    assert (result.x, result.accepted) == ({"n": math.ceil(9.5 - low)}, True)
    assert result.constraints["mean y >= 9.5"].low == pytest.approx(result.x["n"] + low)


@every_method
@pytest.mark.parametrize("constraint", [Mean("y") >= 9.5, Probability("y", below=9.5) <= 0.2])
def test_optimize_certifies_what_the_method_finds(method, constraint):
    method = dataclasses.replace(method, replications=20)
    result = simlib.optimize(least_n(lambda n: n, constraint), method=method, budget=2_000, rng=0)
    assert (result.x, result.status) == ({"n": 10}, "certified")


@pytest.mark.parametrize(("risk", "holds"), [(0.05, True), (0.25, False)])
def test_one_design_on_the_boundary_is_accepted_at_the_binomial_rate(risk, holds):
    accepted = sum(accepted_on_the_limit(5, seed, risk).wrong for seed in range(100))
    assert (stats.binomtest(accepted, 100, 0.05).pvalue > 0.001) == holds


@every_method
@pytest.mark.parametrize("budget", [4, 11, 30])
def test_the_budget_counts_every_call_and_is_used(method, budget):
    calls = []
    model = noisy(lambda r: calls.append(r) or (r - 0.123) ** 2)
    result = method.run(
        Problem(model, variables={"r": Real(0, 1)}, minimize="y"), rng=0, budget=budget
    )
    assert result.replications == len(calls) == budget // 4 * 4
    assert result.stopped_by == "budget"
    assert result.x["r"] == min(calls, key=lambda r: abs(r - 0.123))
    assert result.history["x"].iloc[-1] == result.x


@every_method
def test_the_seed_repeats_a_run_and_the_objective_has_no_scale(method):
    def run(scale, rng):
        model = noisy(lambda a, b: scale * (abs(a - 33) + abs(a - 2 * b)), sd=scale)
        variables = dict.fromkeys("ab", Integer(0, 99))
        return method.run(Problem(model, variables=variables, minimize="y"), rng=rng, budget=400)

    first = run(1, None)
    assert run(1, first.seed) == first
    assert run(1, 0).x == run(1_024, 0).x


@every_method
def test_an_interruption_returns_the_best_so_far(method):
    seen = set()

    def impatient(r):
        seen.add(r)
        if len(seen) > (60 if method is BRED else 3):
            raise KeyboardInterrupt
        return r

    result = method.run(Problem(noisy(impatient), variables={"r": Real(0, 1)}, minimize="y"), rng=0)
    assert result.stopped_by == "interruption"
    assert result.x["r"] in seen


@local_methods
def test_an_open_side_is_searched_from_a_start_and_always_ends(method):
    def problem(function):
        return Problem(noisy(function), variables={"n": Integer(0, None)}, minimize="y")

    assert method.run(problem(lambda n: abs(n - 300)), start={"n": 2}, rng=0).x == {"n": 300}
    brief = dataclasses.replace(method, generations=3)
    assert brief.run(problem(lambda n: -n), start={"n": 2}, rng=0).stopped_by == "generations"
    with pytest.raises(ValueError, match="start= is needed"):
        method.run(problem(abs))


@every_method
def test_every_start_is_used(method):
    problem = Problem(
        noisy(lambda r: -float(r == 0.123456789)), variables={"r": Real(0, 1)}, minimize="y"
    )
    assert method.run(problem, start=[{"r": 0.9}, {"r": 0.123456789}], rng=0).x["r"] == 0.123456789


def test_the_first_variable_uses_up_the_slack():
    problem = Problem(
        noisy(lambda a, b: a + b, sd=0.01),
        variables=dict.fromkeys("ab", Integer(0, 10)),
        minimize=lambda x: 5 * x["a"] + x["b"],
        subject_to=[Mean("y") >= 11.5],
    )
    for order, x in [((), {"a": 2, "b": 10}), (["b"], {"a": 10, "b": 2})]:
        assert OneAtATime(order=order).run(problem, start={"a": 10, "b": 10}, rng=0).x == x
    with pytest.raises(ValueError, match="order names 'c'"):
        OneAtATime(order=["c"]).run(problem)


def test_pattern_moves_follow_the_rosenbrock_valley():
    problem = Problem(
        noisy(lambda a, b: 100 * (b - a * a) ** 2 + (1 - a) ** 2),
        variables=dict.fromkeys("ab", Real(-2, 2.3)),
        minimize="y",
    )
    method = PatternSearch(replications=2, tolerance=1e-5)
    result = method.run(problem, start={"a": -1.2, "b": 1}, rng=0)
    assert result.x == pytest.approx({"a": 1, "b": 1}, abs=0.02)
    assert result.stopped_by == "convergence"


@pytest.mark.parametrize(
    ("kind", "option"),
    [
        (Genetic, {"population": 1}),
        (Genetic, {"crossover": 90}),
        (Genetic, {"mutation": -0.1}),
        (Genetic, {"mutation_per": "gene"}),
        (Genetic, {"elite": 50}),
        (Genetic, {"penalty": 0}),
        (Genetic, {"bits": 64}),
        (PatternSearch, {"risk": 5}),
        (PatternSearch, {"tolerance": 0.5}),
        (OneAtATime, {"replications": 1}),
        (OneAtATime, {"limits": "z"}),
        (OneAtATime, {"order": "vehicles"}),
    ],
)
def test_bad_options_are_named(kind, option):
    [(name, value)] = option.items()
    with pytest.raises((TypeError, ValueError), match=f"{name} must.*{value}"):
        kind(**option)
