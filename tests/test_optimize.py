"""`optimize` on small problems with known answers, and on the cases that trip such tools."""

import itertools
import json
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simlib
from simlib import Choice, Integer, Known, Mean, Probability, Problem, Real, optimize

METHODS = [None, simlib.Genetic(), simlib.PatternSearch(), simlib.OneAtATime()]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: type(m).__name__)
noise_free = pytest.mark.filterwarnings("ignore::simlib.RandomnessWarning")


def values(x):
    return np.array(list(x.values()), dtype=float)


def noisy(function, sd=1.0):
    return lambda x, rng: {"y": function(x) + sd * rng.normal()}


def staffing(model=None, limit=2.2):
    """The mean wait is 12 / n, so six servers are the fewest that keep the limit."""
    return Problem(
        model or (lambda x, rng: {"wait": rng.gamma(16, 0.75 / x["n"])}),
        variables={"n": Integer(1, 30)},
        minimize=lambda x: 10 * x["n"],
        subject_to=[Mean("wait") <= limit],
    )


@every_method
def test_a_limit_out_of_reach_names_the_nearest_design(method):
    problem = Problem(
        noisy(lambda x: x["n"]),
        variables={"n": Integer(0, 5)},
        minimize=lambda x: x["n"],
        subject_to=[Mean("y") >= 9],
    )
    result = optimize(problem, budget=1000, rng=0, method=method)
    assert (result.status, result.x) == ("infeasible", {"n": 5})
    assert "nearest" in result.message


def test_a_known_limit_out_of_reach_never_calls_the_model():
    problem = Problem(
        lambda x, rng: pytest.fail("called"),
        variables={"n": Integer(0, 5)},
        minimize="y",
        subject_to=[Known(lambda x: x["n"]) >= 9],
    )
    result = optimize(problem, budget=100, rng=0)
    assert (result.status, result.x, result.replications) == ("infeasible", {"n": 5}, 0)
    assert "nearest" in result.message


@every_method
def test_the_model_gets_plain_values(method):
    def model(x, rng):
        assert (type(x["n"]), type(x["r"]), type(x["c"])) == (int, float, str)
        return {"y": x["n"] + x["r"] + rng.normal()}

    variables = {"n": Integer(np.int64(1), 9), "r": Real(0, 1), "c": Choice(np.array(["a", "b"]))}
    problem = Problem(model, variables=variables, minimize="y", subject_to=[Mean("y") >= 3])
    start = {"n": np.int64(5), "r": 1, "c": "a"}
    result = optimize(problem, budget=1500, rng=0, method=method, start=start)
    model(result.x, np.random.default_rng(0))


@every_method
def test_four_designs_end_with_the_right_one(method):
    problem = Problem(
        noisy(lambda x: x["a"] - x["b"]),
        variables={"a": Integer(0, 1), "b": Integer(0, 1)},
        minimize="y",
    )
    assert optimize(problem, budget=10_000, rng=0, method=method).x == {"a": 0, "b": 1}


@pytest.mark.parametrize(("weights", "total"), [((1, 1, 1), 10), ((2, 3, 5), 37)])
def test_an_equality_holds_in_every_call_and_enumeration_agrees(weights, total):
    def loss(x):
        return ([1, 4, 9] / (1 + values(x))).sum()

    def model(x, rng):
        assert values(x) @ weights == total
        return {"y": loss(x) + rng.normal()}

    variables = {name: Integer(0, 10) for name in "abc"}
    equality = Known(lambda x: values(x) @ weights) == total
    problem = Problem(model, variables=variables, minimize="y", subject_to=[equality])
    designs = [dict(zip("abc", v, strict=True)) for v in itertools.product(range(11), repeat=3)]
    best = min((x for x in designs if problem.allows(x)), key=loss)
    assert optimize(problem, budget=2000, rng=0).x == best


def test_reals_on_a_simplex_reach_the_projection():
    def model(x, rng):
        assert sum(x.values()) == pytest.approx(1, abs=1e-9)
        return {"y": ((values(x) - [0.8, 0.6, -0.5]) ** 2).sum() + rng.normal()}

    problem = Problem(
        model,
        variables={name: Real(0, 1) for name in "abc"},
        minimize="y",
        subject_to=[Known(lambda x: sum(x.values())) == 1],
    )
    assert values(optimize(problem, budget=600, rng=0).x) == pytest.approx([0.6, 0.4, 0], abs=1e-3)


@noise_free
@pytest.mark.parametrize("kind", ["bound", "known", "mean"])
def test_a_parabola_cut_at_seven_gives_seven_and_the_models_own_value(kind):
    limits = {"bound": [], "known": [Known(lambda x: x["x"]) >= 7], "mean": [Mean("x") >= 7]}
    problem = Problem(
        lambda x, rng: {"y": (x["x"] - 5.67) ** 2, "x": x["x"]},
        variables={"x": Real(7 if kind == "bound" else 0, 20)},
        minimize="y",
        subject_to=limits[kind],
    )
    result = optimize(problem, budget=1000, rng=0)
    assert result.status == "certified"
    # A simulated constraint is approached by a few tests, and the others are solved for.
    assert 7 <= result.x["x"] < 7 + (1e-4 if kind == "mean" else 1e-6)
    exact = (result.x["x"] - 5.67) ** 2
    assert (result.objective.low, result.objective.mean, result.objective.high) == (exact,) * 3


def test_result_printout_history_and_plot_name_the_same_design():
    result = optimize(staffing(), budget=2000, rng=0)
    assert (result.status, result.x) == ("certified", {"n": 6})
    assert "certified: n=6" in str(result)
    assert "certified: n=6" in result._repr_html_()
    assert result.history.iloc[-1][["n", "objective"]].tolist() == [6, 60]
    assert result.history["replications"].is_monotonic_increasing
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["x"] == {"n": 6}
    figure = result.plot()
    assert "certified" in figure.get_suptitle()
    plt.close(figure)


def test_names_stay_text_in_the_page_and_the_plot():
    name = r"<b>$\oops$"
    problem = Problem(
        lambda x, rng: {name: rng.normal()},
        variables={name: Choice([name]), "objective": Integer(0, 1)},
        minimize=name,
        subject_to=[Mean(name) <= 1],
    )
    result = optimize(problem, budget=300, rng=0)
    assert "<b>" not in result._repr_html_()
    assert "x.objective" in result.history
    figure = result.plot()
    figure.canvas.draw()
    plt.close(figure)


@pytest.mark.parametrize("kind", [Integer, Real])
@pytest.mark.parametrize("seed", range(2))
def test_the_objectives_unit_and_sense_do_not_change_the_design(kind, seed):
    def solve(factor):
        def model(x, rng):
            loss = ((values(x) - rng.normal([3, 7])) ** 2).sum()
            return {"y": factor * loss, "load": values(x).sum() + rng.normal()}

        sense = {"minimize" if factor > 0 else "maximize": "y"}
        variables = {name: kind(0, 20) for name in "ab"}
        problem = Problem(model, variables=variables, subject_to=[Mean("load") <= 8.5], **sense)
        return optimize(problem, budget=500, rng=seed).x

    assert solve(1) == solve(1000) == solve(-1)


def test_an_open_bound_needs_a_start_and_then_reaches_far():
    problem = Problem(
        noisy(lambda x: ((x["a"] - 5000) / 100) ** 2 + (x["b"] + 40) ** 2),
        variables={"a": Real(0, None), "b": Integer(None, 0)},
        minimize="y",
    )
    with pytest.raises(ValueError, match=r"'a'.*start="):
        optimize(problem, budget=100)
    result = optimize(problem, budget=2000, rng=0, start={"a": 1, "b": 0})
    assert values(result.x) == pytest.approx([5000, -40], abs=0.5)


def test_a_choice_whose_worth_shows_only_after_the_numbers_adapt():
    floors = {"a": (3, 5, 5), "b": (2, 6, 4), "c": (0, 1, 9)}

    def loss(x):
        floor, r, n = floors[x["c"]]
        return floor + (x["r"] - r) ** 2 + (x["n"] - n) ** 2

    variables = {"c": Choice(list(floors)), "r": Real(0, 10), "n": Integer(0, 10)}
    result = optimize(Problem(noisy(loss), variables=variables, minimize="y"), budget=2000, rng=0)
    assert loss(result.x) < 1e-3


def test_fifty_integers_reach_their_known_optimum():
    target = np.arange(50) % 7
    problem = Problem(
        noisy(lambda x: ((values(x) - target) ** 2).sum()),
        variables={f"x{i}": Integer(0, 20) for i in range(50)},
        minimize="y",
    )
    assert values(optimize(problem, budget=6000, rng=0).x).tolist() == target.tolist()


@pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")
@settings(max_examples=60)
@given(
    budget=st.integers(1, 400),
    method=st.sampled_from(METHODS),
    variables=st.lists(
        st.sampled_from([Integer(0, 9), Integer(3, 3), Real(0, 5), Real(1, 1), Choice([4, 1, 2])]),
        min_size=1,
        max_size=4,
    ),
    limits=st.sets(st.integers(0, 3)),
    known=st.booleans(),
    seed=st.integers(0, 99),
)
def test_the_budget_and_known_limits_hold_on_any_problem(
    budget, method, variables, limits, known, seed
):
    calls = []

    def model(x, rng):
        calls.append(x)
        return {"y": sum(x.values()) + rng.normal(), "flag": int(rng.random() < 0.1)}

    options = [
        Mean("y") >= 4,
        Probability("y", below=2) <= 0.2,
        Probability("flag", below=1) >= 0.7,
        Known(lambda x: sum(x.values())) <= 9,
    ]
    problem = Problem(
        model,
        variables={f"x{i}": variable for i, variable in enumerate(variables)},
        minimize=(lambda x: sum(x.values())) if known else "y",
        subject_to=[options[k] for k in sorted(limits)],
    )
    result = optimize(problem, budget=budget, rng=seed, method=method)
    assert len(calls) == result.replications <= budget
    assert all(problem.allows(problem.design(x)) for x in calls)
    assert (result.status == "certified") == all(c.verdict == "met" for c in result.constraints)
    assert result.status in str(result)


def test_the_stages_share_no_streams(tmp_path):
    def model(x, rng):
        return {"u": (u := rng.random()), "wait": 12 / x["n"] + u - 0.5}

    problem = Problem(
        model, variables={"n": Integer(1, 30)}, maximize="wait", subject_to=[Mean("wait") <= 2.2]
    )
    optimize(problem, budget=3000, rng=0, journal=tmp_path / "run.sqlite")
    calls = simlib.read_journal(tmp_path / "run.sqlite")
    assert set(calls["family"]) == {"search", "certification", "estimation"}
    assert calls.groupby("u")["family"].nunique().max() == 1
    assert calls.loc[calls["family"] == "certification", "u"].is_unique


@pytest.mark.parametrize("calls", [0, 5, 400, 1500])
def test_ctrl_c_returns_the_best_so_far_uncertified(calls):
    counter = itertools.count()

    def model(x, rng):
        if next(counter) == calls:
            raise KeyboardInterrupt
        return staffing().model(x, rng)

    result = optimize(staffing(model), budget=2000, rng=0)
    assert (result.status, result.replications) == ("undecided", calls)
    assert result.message.startswith("Interrupted")
    assert "nan" not in str(result)
    assert calls < 400 or result.x["n"] in (5, 6, 7)


def test_a_recorded_seed_repeats_the_run():
    first = optimize(staffing(), budget=500)
    assert optimize(staffing(), budget=500, rng=first.seed) == first


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 0}, "budget"),
        ({"risk": 0.95}, "false answer"),
        ({"method": "genetic"}, "simlib.Genetic"),
        ({"start": {"m": 3}}, "lacks 'n'"),
        ({"start": {"n": 99}}, "n must lie"),
        ({"rng": "seed"}, "rng"),
    ],
)
def test_bad_arguments_are_named_before_any_call(options, cause):
    problem = staffing(lambda x, rng: pytest.fail("called"))
    with pytest.raises((TypeError, ValueError), match=cause):
        optimize(problem, **({"budget": 100} | options))


@pytest.mark.parametrize("high", [300, 10**6])
def test_a_wide_range_of_integers_is_searched_down_to_single_steps(high):
    # a + 25 / a is least at 5, and common streams cancel the noise.
    problem = Problem(
        noisy(lambda x: x["a"] + 25 / x["a"]), variables={"a": Integer(1, high)}, minimize="y"
    )
    assert [optimize(problem, budget=1000, rng=seed).x["a"] for seed in range(3)] == [5, 5, 5]


@pytest.mark.parametrize("objective", ["y", lambda x: x["n"]], ids=["simulated", "known"])
def test_a_huge_penalty_as_an_output_is_steered_around(objective):
    problem = Problem(
        noisy(lambda x: 1e300 if x["n"] < 7 else x["n"]),
        variables={"n": Integer(1, 40)},
        minimize=objective,
        subject_to=[Mean("y") <= 20],
    )
    for seed in range(3):
        result = optimize(problem, budget=2000, rng=seed)
        assert (result.status, result.x) == ("certified", {"n": 7})


@every_method
@pytest.mark.parametrize("kind", [Integer, Real])
def test_formulas_may_be_undefined_where_a_known_limit_rules_a_design_out(kind, method):
    problem = Problem(
        noisy(lambda x: x["a"]),
        variables={"a": kind(0, 9), "b": kind(0, 9)},
        minimize=lambda x: x["a"] + math.log(x["a"] - x["b"]),
        subject_to=[
            Known(lambda x: x["a"] - x["b"]) >= 1,
            Known(lambda x: 6 / math.sqrt(x["a"] - x["b"])) <= 3,
        ],
    )
    result = optimize(problem, budget=3000, rng=0, method=method)
    assert result.status == "certified"
    assert result.x["a"] - result.x["b"] >= 4 - 1e-9
    if method is None:
        assert result.x == pytest.approx({"a": 4, "b": 0}, abs=0.05)
    assert simlib.certify(problem, {"a": 2, "b": 2}, budget=10, rng=0).status == "infeasible"


@pytest.mark.parametrize("budget", [1, 2, 3, 4])
def test_a_limit_that_always_holds_is_certified_or_undecided_on_any_budget(budget):
    problem = Problem(
        noisy(lambda x: x["a"]),
        variables={"a": Integer(1, 9)},
        minimize="y",
        subject_to=[Probability("y", above=50) <= 1],
    )
    result = optimize(problem, budget=budget, rng=0)
    assert result.status != "infeasible"
    assert result.replications <= budget


def test_a_variable_that_runs_away_is_named():
    def run(function):
        problem = Problem(noisy(function), variables={"a": Real(None, None)}, minimize="y")
        return optimize(problem, budget=2000, rng=0, start={"a": 0}).message

    assert "'a' ran far" in run(lambda x: x["a"])
    assert "ran far" not in run(lambda x: (x["a"] - 1000) ** 2)


def test_a_risk_too_small_for_floats_is_refused_before_the_model_runs():
    with pytest.raises(ValueError, match=r"risk .* got 1e-20"):
        optimize(staffing(lambda x, rng: pytest.fail("called")), budget=100, risk=1e-20)


@settings(max_examples=10)
@given(
    best=st.lists(st.integers(1, 40), min_size=1, max_size=3),
    high=st.sampled_from([50, 100, 1000, 10**5]),
    seed=st.integers(0, 99),
)
def test_a_lopsided_valley_on_any_range_of_integers_is_solved_exactly(best, high, seed):
    problem = Problem(
        noisy(lambda x: (values(x) + np.square(best) / values(x)).sum()),
        variables={f"x{i}": Integer(1, high) for i in range(len(best))},
        minimize="y",
    )
    assert values(optimize(problem, budget=1500, rng=seed).x).tolist() == best
