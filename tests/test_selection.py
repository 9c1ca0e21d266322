import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import simlib
from benchmarks import calibration_cases as cases
from benchmarks import calibration_cells as cells
from benchmarks.calibration import rates
from benchmarks.calibration_outputs import outputs
from simlib._statistics.sequential import anytime_risk
from tests.rates import exceeds, numbered


def slippage(k, runs, scales=1.0, **options):
    return [cases.slippage(k, seed, scales, **options) for seed in range(runs)]


def line(model, high=3, **options):
    options = {"minimize": "y", **options}
    problem = simlib.Problem(model, variables={"i": simlib.Integer(0, high)}, **options)
    return problem, [{"i": i} for i in range(high + 1)]


def cost(x):
    return x["i"]


def textbook_kim_nelson(table, delta, risk, first):
    """Return the winner among the columns, and the replications used."""
    k = table.shape[1]
    h2 = (first - 1) * ((2 * risk / (k - 1)) ** (-2 / (first - 1)) - 1)
    variances = (table[:first, :, None] - table[:first, None, :]).var(axis=0, ddof=1)
    alive, n, used = np.arange(k), first, first * k
    while True:
        means = table[:n, alive].mean(axis=0)
        room = np.maximum(0, (h2 * variances[np.ix_(alive, alive)] / delta - n * delta) / (2 * n))
        alive = alive[(means[:, None] <= means + room).all(axis=1)]
        if len(alive) == 1:
            return alive[0], used
        n, used = n + 1, used + len(alive)


@pytest.mark.parametrize(("k", "scales", "runs"), [(2, 1.0, 30), (5, np.linspace(0.5, 1.5, 5), 15)])
def test_slippage_configuration_meets_the_stated_rate(k, scales, runs):
    results = slippage(k, runs, scales)
    truths = [0.5 * (result.x["i"] != k - 1) for result in results]
    assert not exceeds(np.count_nonzero(truths), runs)
    assert not exceeds(sum(map(cells.misses, (r.objective for r in results), truths)), runs)


def test_control_stopping_after_the_pilot_misses_the_rate():
    assert exceeds(sum(result.x["i"] != 4 for result in slippage(5, 15, budget=50)), 15)


def test_uses_fewer_replications_than_the_textbook_procedure():
    rng = np.random.default_rng(0)
    tables = (rng.normal([0.5] * 9 + [0], size=(3_000, 10)) for _ in range(60))
    textbook = np.mean([textbook_kim_nelson(table, 0.5, 0.05, 10)[1] for table in tables])
    assert np.mean([result.replications for result in slippage(10, 5)]) < textbook


def test_a_tiny_delta_costs_little_when_the_best_is_far_ahead():
    # The triangle alone would take about h^2 variance / (2 delta gap) = 60,000 of each.
    result = simlib.select_best(*numbered([1.0, 1.0, 0.0]), delta=1e-4, rng=0)
    assert (result.status, result.x) == ("selected", {"i": 2})
    assert result.replications < 400


@pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")
def test_a_design_that_is_usually_best_but_rarely_dreadful_loses():
    assert [cases.rarely_dreadful(seed).x["i"] for seed in range(5)] == [1] * 5


@pytest.mark.parametrize("name", cases.LONG_TAILS)
@pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")
def test_the_race_is_not_won_by_a_long_tail_that_has_not_shown(name):
    assert sum(cases.long_tail(name, 60, seed).wrong for seed in range(12)) <= 1


def test_control_the_textbook_race_is_won_by_a_rare_loss():
    rng, draw = np.random.default_rng(0), cases.LONG_TAILS["rare loss"]
    # A pilot that shows no loss ends the race. The others count as right.
    tables = (np.array([[draw(x, rng) for x in cells.TWO] for _ in range(10)]) for _ in range(12))
    unseen = (table for table in tables if not table[:, 1].any())
    assert exceeds(sum(textbook_kim_nelson(table, 0.3, 0.05, 10)[0] for table in unseen), 12)


def test_interval_covers_when_all_designs_have_the_same_mean():
    results = [cases.among_equals(16, seed) for seed in range(6)]
    assert not exceeds(sum(cells.misses(result.objective, 3) for result in results), 6)
    assert np.mean([r.objective.mean for r in results]) < 2.7  # the luck that the bounds allow for


@pytest.mark.parametrize("name", ["normal", "lognormal, sigma 1", "rare large loss"])
def test_screen_rarely_passes_a_design_just_over_the_limit(name):
    assert not exceeds(20 * rates(cells.screen, outputs()[name], 160, 20)["wrong"], 20)


def test_control_the_first_looks_mean_passes_a_rare_loss():
    output, rng = outputs()["rare large loss"], np.random.default_rng(0)
    looks = ([output.draw(rng) for _ in range(40)] for _ in range(20))
    assert exceeds(sum(simlib.interval(y, side="upper").high < output.mean for y in looks), 20)


def test_screen_and_race_find_the_best_feasible_design_by_the_normal_law():
    results = [cases.screened_race(seed) for seed in range(4)]
    assert not exceeds(sum(result.x != {"i": 2} for result in results), 4)
    assert {r.status for r in results} == {"selected"}
    assert [check.verdict for check in results[0].constraints] == ["met", "met"]


@pytest.mark.parametrize("objective", ["y", cost])
def test_a_design_on_the_boundary_ends_undecided_beside_a_safe_one(objective):
    problem, designs = numbered([0.0, 1.0], minimize=objective, subject_to=[simlib.Mean("y") >= 0])
    result = simlib.select_best(problem, designs, delta=0.5, rng=0)
    assert (result.status, result.x) == ("undecided", {"i": 1})
    assert result.survivors == ({"i": 1}, {"i": 0})
    assert result.estimates.loc[0, ["n", "outcome"]].tolist() == [5_120, "unscreened"]
    assert "screen_cap" in result.message


@pytest.mark.parametrize("objective", ["y", cost])
def test_a_boundary_design_that_has_lost_is_not_screened_to_the_end(objective):
    problem, designs = numbered([0.0, 2.0], minimize=objective, subject_to=[simlib.Mean("y") <= 2])
    result = simlib.select_best(problem, designs, delta=0.5, rng=0)
    assert (result.status, result.x) == ("selected", {"i": 0})
    assert result.replications <= 200


@pytest.mark.parametrize("limit", [simlib.Mean("y") >= 9, simlib.Known(cost) >= 9])
def test_nothing_feasible_names_the_nearest_design(limit):
    problem, designs = numbered(np.arange(6.0), subject_to=[limit])
    result = simlib.select_best(problem, designs, delta=0.5, rng=0)
    assert (result.status, result.x, result.survivors) == ("infeasible", {"i": 5}, ())
    assert "nearest" in result.message


def test_the_model_gets_plain_ints_and_never_breaks_a_known_constraint():
    def model(x, rng):
        assert type(x["i"]) is int and x["i"] >= 2
        return {"y": rng.normal(x["i"])}

    problem, _ = line(model, subject_to=[simlib.Known(cost) >= 2])
    result = simlib.select_best(problem, [{"i": i} for i in np.arange(4)], delta=1, rng=0)
    assert result.x == {"i": 2}
    assert result.estimates["outcome"].tolist() == ["selected", "beaten", *["infeasible"] * 2]


def test_a_spent_budget_says_so_and_lists_the_survivors():
    problem, designs = numbered([0.0, 0.0, 0.0, 9.0])
    result = simlib.select_best(problem, designs, delta=0.01, budget=200, rng=0)
    assert result.status == "undecided" and 197 < result.replications <= 200
    assert len(result.survivors) == 3 and result.survivors[0] == result.x
    assert "budget ended with 3 survivors" in result.message


@settings(max_examples=25)
@given(
    means=st.lists(st.integers(-2, 2), min_size=1, max_size=15),
    budget=st.integers(1, 400),
    constrained=st.booleans(),
    objective=st.sampled_from(["y", cost]),
)
@pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")
def test_counts_agree_with_the_calls_made_and_keep_the_budget(
    means, budget, constrained, objective
):
    calls = []

    def model(x, rng):
        calls.append(x["i"])
        return {"y": rng.normal(means[x["i"]], 1 + x["i"] % 3)}

    constraints = [simlib.Mean("y") >= -0.5] * constrained
    problem, designs = line(model, len(means) - 1, minimize=objective, subject_to=constraints)
    result = simlib.select_best(problem, designs, delta=1, budget=budget, rng=budget)
    assert len(calls) == result.replications <= budget
    assert result.estimates["n"].sort_index().tolist() == [calls.count(x["i"]) for x in designs]
    assert result.x == designs[result.estimates.index[0]]
    assert repr(result).startswith(f"{result.status}: i={result.x['i']}")


def test_ties_go_to_the_first_and_duplicates_count_once():
    problem, _ = line(lambda x, rng: {"y": rng.normal() + (x["i"] == 0)})
    result = simlib.select_best(problem, [{"i": i} for i in (0, 3, 3, 1, 3.0)], delta=0.2, rng=0)
    assert (result.status, result.x) == ("selected", {"i": 3})
    assert sorted(result.estimates.index) == [0, 1, 3]
    assert result.replications == 3 * 30
    assert result.estimates["behind"].tolist() == pytest.approx([0, 0, 1])


def test_a_noise_free_model_gives_its_own_value():
    problem, designs = line(lambda x, rng: {"y": (x["i"] - 1.7) ** 2})
    with pytest.warns(simlib.RandomnessWarning):
        result = simlib.select_best(problem, designs, delta=1, budget=100, rng=0)
    assert (result.status, result.x) == ("selected", {"i": 2})
    assert result.objective.low == result.objective.mean == result.objective.high == (2 - 1.7) ** 2


def test_quiet_output_gets_no_bounds_until_rare_events_had_their_chance():
    problem, designs = line(lambda x, rng: {"y": x["i"] + 0 * rng.random()}, high=1)
    with pytest.warns(simlib.EstimateWarning):
        early = simlib.select_best(problem, designs, delta=1, budget=100, rng=0)
    assert (early.status, early.objective.high) == ("undecided", np.inf)
    with pytest.warns(simlib.EstimateWarning, match="design 1: no spread"):
        late = simlib.select_best(problem, designs, delta=1, rng=0)
    assert (late.status, late.x) == ("selected", {"i": 0})
    assert 0 < late.objective.high < 0.05 and "may be more than 0.05" in late.message


def calls_by_hour(x, rng):
    calls = rng.poisson(30, 24) * (x["i"] < 4)
    late = rng.binomial(calls, 0.4 - 0.1 * x["i"])
    return {"calls": calls, "late": late, "all": calls.sum(), "missed": late.sum(), "no": np.nan}


def test_a_ratio_is_raced_and_an_array_of_ratios_is_screened():
    share = simlib.Ratio("missed", "all")
    limit = simlib.Ratio("late", "calls") <= 0.26
    problem, designs = line(calls_by_hour, minimize=None, maximize=share, subject_to=limit)
    result = simlib.select_best(problem, designs, delta=0.05, rng=0)
    assert (result.status, result.x, len(result.constraints)) == ("selected", {"i": 2}, 24)
    assert result.objective.low < 0.2 < result.objective.high
    assert result.estimates.loc[3, "behind"] == pytest.approx(0.1, abs=0.01)
    assert len(repr(result).splitlines()) < 16


def test_a_design_whose_ratio_is_undefined_loses_with_a_doubt():
    problem, designs = line(calls_by_hour, high=4, minimize=simlib.Ratio("missed", "all"))
    with pytest.warns(simlib.EstimateWarning, match="design 0: the denominator"):
        result = simlib.select_best(problem, designs[:1:-1], delta=0.05, rng=0)
    assert (result.status, result.x) == ("selected", {"i": 3})


def test_one_design_is_estimated_and_a_known_objective_needs_no_simulation():
    problem, designs = numbered([4.0, 5.0])
    alone = simlib.select_best(problem, {"only": designs[1]}, delta=1, rng=0)
    assert (alone.status, alone.replications, alone.estimates.index[0]) == ("selected", 10, "only")
    problem, designs = numbered([4.0, 5.0], maximize=cost)
    known = simlib.select_best(problem, designs, rng=0)
    assert (known.x, known.objective.mean, known.replications) == ({"i": 1}, 1, 0)


@pytest.mark.parametrize("factor", [-1, 1_000, 1e-150])
def test_units_and_direction_do_not_change_the_run(factor):
    means = np.array([0.3, 0.0, 0.2, 1.0])
    plain = simlib.select_best(*numbered(means), delta=0.3, rng=1)
    goal = {"maximize" if factor < 0 else "minimize": "y"}
    scaled = numbered(means * factor, scales=factor, **goal)
    result = simlib.select_best(*scaled, delta=0.3 * abs(factor), rng=1)
    assert (result.x, result.replications) == (plain.x, plain.replications)
    assert np.allclose(result.estimates["behind"] / abs(factor), plain.estimates["behind"])
    assert result.objective.mean / factor == pytest.approx(plain.objective.mean)


def test_ctrl_c_returns_the_best_so_far_and_a_journal_resumes(tmp_path):
    calls = []

    def model(x, rng):
        calls.append(x)
        if len(calls) == 100:
            raise KeyboardInterrupt
        return {"y": rng.normal([0, 0, 0, 5])[x["i"]]}

    problem, designs = line(model)
    options = {"delta": 0.2, "rng": 0, "journal": tmp_path / "runs.db"}
    stopped = simlib.select_best(problem, designs, **options)
    assert stopped.status == "undecided" and stopped.message.startswith("Interrupted")
    assert stopped.x["i"] < 3
    resumed = simlib.select_best(problem, designs, **options)
    assert len(calls) == resumed.replications + 1
    assert resumed == simlib.select_best(problem, designs, delta=0.2, rng=0)


def test_two_workers_and_the_recorded_seed_repeat_the_run():
    problem, designs = line(lambda x, rng: {"y": rng.normal([0, 1, 1, 2])[x["i"]]})
    first = simlib.select_best(problem, designs, delta=1, rng=np.random.default_rng(3))
    assert simlib.select_best(problem, designs, delta=1, rng=first.seed, n_jobs=2) == first


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"delta": 0}, "delta must be positive"),
        ({"delta": None}, "needs delta"),
        ({"risk": 0.95}, "risk"),
        ({"pilot": 1}, "pilot"),
        ({"budget": 0}, "budget"),
        ({"screen_cap": 3}, "screen_cap"),
        ({"designs": []}, "one or more"),
        ({"designs": {"i": 0}}, "list of dicts"),
        ({"designs": [{"i": 0}, {"j": 1}]}, r"designs\[1\].*unknown 'j'"),
        ({"designs": [{"i": 7}]}, "must lie in"),
        ({"problem": len}, "simlib.Problem"),
        ({"problem": numbered([0, 1], minimize="why")[0]}, r"'why'.*\['y'\]"),
    ],
)
def test_bad_input_is_named(change, words):
    problem, designs = numbered([0.0, 1.0])
    with pytest.raises((TypeError, ValueError), match=words):
        simlib.select_best(**{"problem": problem, "designs": designs, "delta": 1, **change})


def test_anytime_bounds_hold_at_every_size_and_students_do_not():
    samples = np.random.default_rng(0).normal(size=(1_000, 300))
    n = np.arange(2, 301)
    means = samples.cumsum(axis=1)[:, 1:] / n
    variances = ((samples**2).cumsum(axis=1)[:, 1:] - n * means**2) / (n - 1)
    t = np.abs(means) / np.sqrt(variances / n)
    quantiles = stats.t.isf([max(anytime_risk(size, 0.1), 1e-30) for size in n], n - 1)
    assert 0.9 < (t < quantiles).all(axis=1).mean() < 0.99
    assert (t < stats.t.isf(0.05, n - 1)).all(axis=1).mean() < 0.6
