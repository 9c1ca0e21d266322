import dataclasses
import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simlib import (
    Choice,
    Integer,
    Known,
    Mean,
    Probability,
    Problem,
    Ratio,
    Real,
    certify,
    optimize,
)

OUTPUTS = {"wait": np.array([1.0, 2.0, 2.0, 3.0, 7.0])}
VARIABLES = {"n": Integer(1, 5), "rate": Real(0, None), "rule": Choice(["fifo", None, (1, 2)])}
HOURLY = ["wait", "late[0]", "late[1]", "calls[0]", "calls[1]", "beds[0]", "lateness"]
X = {"n": 2, "rate": 0.5, "rule": "fifo"}


def model(x, rng):
    return {"wait": rng.random()}


def total(x):
    return sum(x.values())


def problem(**changes):
    return Problem(model, **{"variables": VARIABLES, "minimize": "wait", **changes})


@given(st.integers(1, 5), st.sampled_from([int, float, np.int8, np.int64, np.float32]))
def test_a_design_comes_back_as_plain_values_in_the_variables_order(n, kind):
    x = problem().design({"rule": np.str_("fifo"), "rate": kind(n), "n": kind(n)})
    assert [(k, type(v), v) for k, v in x.items()] == [
        ("n", int, n),
        ("rate", float, n),
        ("rule", str, "fifo"),
    ]
    assert problem().design(x) == x


def test_bounds_are_inclusive_and_may_be_open_or_equal():
    assert problem().design({"n": 5, "rate": 0, "rule": None})["rule"] is None
    assert Integer(None, math.inf) == Integer(-math.inf, None) != Real(None, None)
    assert Integer(3, 3).plain("n", 3) == 3
    assert [type(option) for option in Choice(np.arange(2)).options] == [int, int]


def test_probabilities_are_strict_on_both_sides():
    assert (Probability("wait", above=2) <= 0.1).samples(OUTPUTS).tolist() == [0, 0, 0, 1, 1]
    assert (Probability("wait", below=2) <= 0.1).samples(OUTPUTS).tolist() == [1, 0, 0, 0, 0]
    assert (Probability("wait", above=0) <= 0.1).samples(OUTPUTS).all()
    assert not (Probability("wait", below=0) <= 0.1).samples(OUTPUTS).any()


def test_confidence_bounds_and_violations_against_scipy():
    low, high = stats.t.interval(0.9, 4, loc=3, scale=stats.sem(OUTPUTS["wait"]))
    assert (Mean("wait") <= 4).violation(OUTPUTS) == pytest.approx(high - 4)
    assert (Mean("wait") >= 2).violation(OUTPUTS) == pytest.approx(2 - low)
    assert (Mean("wait") <= 9).violation(OUTPUTS) == (Mean("wait") >= 0).violation(OUTPUTS) == 0
    late = Probability("wait", above=2)
    assert (late <= 0.5).estimate(OUTPUTS).high == pytest.approx(stats.beta.ppf(0.95, 3, 3))
    assert (late >= 0.5).estimate(OUTPUTS).low == pytest.approx(stats.beta.ppf(0.05, 2, 4))


@pytest.mark.parametrize("limit", [4, 4.0, np.float64(4), np.int64(4)])
def test_a_limit_may_stand_on_either_side(limit):
    assert (limit >= Mean("wait")) == (Mean("wait") <= 4) != (Mean("wait") >= 4)
    assert (limit == Known(total)).label == "total == 4"


def test_known_constraints_allow_what_enumeration_allows():
    constraints = [Known(total) == 10, Known(lambda x: x["a"]) >= 2, Known(lambda x: x["b"]) <= 3]
    split = problem(variables=dict.fromkeys("abc", Integer(0, 10)), subject_to=constraints)
    for a, b, c in itertools.product(range(11), repeat=3):
        x = {"a": a, "b": b, "c": c}
        breach = abs(a + b + c - 10) + max(0, 2 - a) + max(0, b - 3)
        assert split.allows(x) == (breach == 0)
        assert split.known_violation(x) == pytest.approx(breach, abs=1e-6)


def test_a_known_equality_forgives_rounding_and_nothing_more():
    shares = problem(variables=dict.fromkeys("ab", Real(0, 1)), subject_to=[Known(total) == 0.3])
    assert shares.allows({"a": 0.1, "b": 0.2})
    assert not shares.allows({"a": 0.1, "b": 0.20001})


def test_a_users_function_cannot_change_the_design():
    greedy = problem(minimize=lambda x: x.pop("n"), subject_to=[Known(lambda x: x.pop("n")) <= 2])
    x = dict(X)
    assert greedy.allows(x) and greedy.objective_samples(x, OUTPUTS).tolist() == [2] * 5
    assert x == X


def test_a_limit_on_an_array_becomes_a_limit_on_each_element():
    constraints = [
        Mean("late", within=(0, 9)) <= 2,
        Known(total) >= 1,
        Ratio("late", "calls") <= 0.2,
        Ratio("late", "wait") <= 3,
        Probability("late[1]", above=4) <= 0.1,
    ]
    expanded = problem(subject_to=constraints).expanded(HOURLY)
    assert list(expanded.subject_to) == [
        Mean("late[0]", within=(0, 9)) <= 2,
        Mean("late[1]", within=(0, 9)) <= 2,
        constraints[1],
        Ratio("late[0]", "calls[0]") <= 0.2,
        Ratio("late[1]", "calls[1]") <= 0.2,
        Ratio("late[0]", "wait") <= 3,
        Ratio("late[1]", "wait") <= 3,
        constraints[4],
    ]
    assert expanded.expanded(HOURLY) is expanded


def test_a_ratio_is_of_totals_and_may_be_the_objective():
    outputs = {"late": np.array([0.0, 9.0]), "calls": np.array([1.0, 9.0])}
    shares = problem(minimize=Ratio("late", "calls"))
    assert shares.objective_samples(X, outputs).mean() == pytest.approx(0.9)
    assert (shares.objective_label, shares.outputs) == ("late / calls", ["late", "calls"])
    empty = dict.fromkeys(outputs, np.zeros(2))
    assert shares.objective_samples(X, empty).mean() == math.inf
    assert (Ratio("late", "calls") <= 0.2).violation(empty) == math.inf
    assert problem().simulated_objective == problem(minimize=Mean("wait")).simulated_objective
    assert problem(minimize=total).simulated_objective is None


def test_a_problem_is_frozen_sorts_its_constraints_and_survives_pickling():
    constraints = [Mean("wait") <= 5, Known(total) >= 1, Probability("idle", above=10) <= 0.1]
    original = problem(minimize=None, maximize="served", subject_to=iter(constraints))
    copy = pickle.loads(pickle.dumps(original))
    assert copy == original and copy.sign == -1
    assert (copy.known, copy.stochastic) == ((constraints[1],), (constraints[0], constraints[2]))
    assert copy.outputs == ["served", "wait", "idle"]
    assert "maximize mean served" in repr(copy) and "P(idle > 10) <= 0.1" in repr(copy)
    with pytest.raises(dataclasses.FrozenInstanceError):
        copy.minimize = "wait"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Integer(5, 1), "low must not exceed high"),
        (lambda: Integer(0.5, 3), "whole number"),
        (lambda: Real(math.nan, 1), "low must be finite"),
        (lambda: Real(math.inf, None), "low must be finite"),
        (lambda: Real("0", 1), "low must be a number"),
        (lambda: Choice([]), "one or more"),
        (lambda: Choice([1, 1]), "distinct"),
        (lambda: Choice("abc"), "list of values"),
        (lambda: Choice({"a", "b"}), "list of values"),
        (lambda: Choice(np.eye(2)), "give tuples"),
        (lambda: problem(minimize=Probability("wait", above=1)), "output's name, such as 'wait'"),
        (lambda: Ratio("late", 3), "denominator must be the name"),
        (lambda: Ratio("late", "late"), "two different"),
        (lambda: Mean("lost", within=1), "pair"),
        (lambda: Mean("lost", within=(1, 0)), "low below high"),
        (lambda: Mean("lost", within=(0, math.inf)), "must be finite"),
        (lambda: Mean("lost", within=(0, 1)) <= 3, "must lie within"),
        (lambda: Mean("wait", within=(0, 5)).samples(OUTPUTS), "value 7, outside"),
        (lambda: problem(minimize="late").expanded(HOURLY), "array of 2"),
        (lambda: problem(minimize="lat").expanded(HOURLY), "names the output 'lat'"),
        (lambda: problem(subject_to=Ratio("late", "beds") <= 1).expanded(HOURLY), "one shape"),
        (lambda: problem(subject_to=Mean("wait")), "needs constraints"),
        (lambda: Mean(len), "name of one of the model's outputs"),
        (lambda: Mean("wait") < 5, "<= or >="),
        (lambda: Mean("wait") == 5, "goal_seek"),
        (lambda: Mean("wait") <= math.nan, "must be finite"),
        (lambda: Mean("wait") <= Mean("idle"), "must be a number"),
        (lambda: 1 <= Mean("wait") <= 5, "its own constraint"),
        (lambda: Probability("wait"), "exactly one"),
        (lambda: Probability("wait", above=1, below=2), "exactly one"),
        (lambda: Probability("wait", above=1) <= 10, "between 0 and 1"),
        (lambda: Known(5), "function of the design"),
        (lambda: Problem(5, variables=VARIABLES, minimize="wait"), "model must be a function"),
        (lambda: problem(variables={}), "one or more"),
        (lambda: problem(variables={"n": (1, 5)}), "Integer, Real or Choice"),
        (lambda: problem(minimize=None), "exactly one"),
        (lambda: problem(maximize="wait"), "exactly one"),
        (lambda: problem(minimize=["wait", "idle"]), "objective"),
        (lambda: problem(subject_to=[Mean("wait")]), "needs constraints"),
        (lambda: problem(subject_to=[True]), "needs constraints"),
        (lambda: problem().design([2, 0.5, "fifo"]), "must be a dict"),
        (lambda: problem().design({"m": 2, "rate": 1, "rule": None}), "lacks 'n'.*unknown 'm'"),
        (lambda: problem().design({**X, "n": 6}), "n must lie in"),
        (lambda: problem().design({**X, "n": 2.5}), "n must be a whole number"),
        (lambda: problem().design({**X, "n": True}), "n must be a number"),
        (lambda: problem().design({**X, "rate": math.inf}), "rate must be finite"),
        (lambda: problem().design({**X, "rule": "lifo"}), "rule must be one of"),
        (lambda: problem(subject_to=Known(lambda x: None) <= 1).allows(X), "return a number"),
        (lambda: problem(subject_to=Known(lambda x: math.nan) <= 1).allows(X), "return a number"),
        (lambda: problem(minimize=lambda x: math.inf).known_objective(X), "must be finite"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def load(x):
    return 6 / (x["a"] - x["b"])


def gap(x):
    return x["a"] - x["b"]


GRID = dict.fromkeys("ab", Integer(0, 9))


@pytest.mark.parametrize("order", [1, -1])
def test_a_function_may_be_undefined_where_another_rules_the_design_out(order):
    constraints = [Known(gap) >= 1, Known(load) <= 2][::order]
    guarded = problem(variables=GRID, minimize=load, subject_to=constraints)
    for a, b in itertools.product(range(10), repeat=2):
        x = {"a": a, "b": b}
        assert guarded.allows(x) == (guarded.known_violation(x) == 0) == (a - b >= 3)
        assert math.isnan(guarded.known_objective(x)) == (a == b)


def test_optimize_and_certify_pass_over_functions_undefined_at_ruled_out_designs():
    guarded = problem(
        variables=GRID,
        minimize=lambda x: x["a"] + x["b"] + 1.5 * load(x),
        subject_to=[Known(load) <= 3, Known(gap) >= 1, Mean("wait") <= 1],
    )
    assert optimize(guarded, budget=400, rng=0).x == {"a": 3, "b": 0}
    assert certify(guarded, {"a": 2, "b": 2}, budget=40, rng=0).status == "infeasible"


@pytest.mark.parametrize("role", [{"minimize": load}, {"subject_to": Known(load) <= 2}])
def test_a_function_that_fails_at_an_allowed_design_names_it(role):
    with pytest.raises(ZeroDivisionError, match=r"failed at the design {'a': 2, 'b': 2}"):
        certify(problem(variables=GRID, **role), {"a": 2, "b": 2}, budget=5, rng=0)


def test_a_rule_may_be_true_or_false():
    ordered = problem(variables=GRID, subject_to=Known(lambda x: x["a"] < x["b"]) == True)  # noqa: E712
    assert ordered.allows({"a": 1, "b": 2}) and not ordered.allows({"a": 2, "b": 2})


def test_a_dicts_keys_are_options_and_a_function_is_shown_by_name():
    assert Choice({"b": 1, "a": 2}.keys()).options == ("b", "a")
    rules = problem(variables={"rule": Choice([gap, load])}, subject_to=None)
    assert "rule=load\n" in repr(certify(rules, {"rule": load}, budget=50, rng=0))
