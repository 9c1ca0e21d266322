import itertools
import math
import operator

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simlib
from simlib._methods.retrospective.mode import _log_evidence, judge

# Most tests here are of shapes and counts, on too few paths for an interval.
pytestmark = pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")


def same(path):
    return path


def die(rng):
    return rng.integers(1, 7, size=3)


def categories(*shares):
    edges = np.cumsum(shares)
    return lambda rng: int(edges.searchsorted(rng.random()))


def replay(optima, **options):
    """Retrospect on a given list of optima."""
    waiting = iter(optima)
    return simlib.retrospect(
        lambda rng: rng.random(), lambda path: next(waiting), n=len(optima), rng=0, **options
    )


def test_solutions_equal_a_plain_loop_and_summaries_equal_scipys():
    result = simlib.retrospect(die, max, n=300, confidence=0.9, rng=5)
    plain = np.array([max(die(simlib.stream(5, i))) for i in range(300)])
    assert result.solutions.tolist() == plain.tolist()
    assert result.mode == stats.mode(plain).mode
    assert result.mean == pytest.approx(plain.mean())
    assert result.kurtosis == pytest.approx(stats.kurtosis(plain, fisher=False))
    # The largest of three dice is skewed downward, so only the lower bound moves out.
    low, high = stats.ttest_1samp(plain, 0).confidence_interval(0.9)
    assert result.marginals.loc["optimum", "high"] == pytest.approx(high)
    assert low - 0.02 < result.marginals.loc["optimum", "low"] < low
    assert not result.doubts
    exact = stats.binomtest(int((plain == 4).sum()), 300).proportion_ci(0.9)
    assert result.distribution.loc[4, ["low", "high"]].tolist() == pytest.approx(exact)


@pytest.mark.parametrize(
    ("optimum", "mode"),
    [
        (np.int32(3), 3),
        (3.0, 3.0),
        (np.array(2), 2),
        ([4], (4,)),
        (np.array([1, 2]), (1, 2)),
        ((1, 2.0), (1, 2.0)),
        ({"count": np.int64(1), "it's [a].b": 2.0}, {"count": 1, "it's [a].b": 2.0}),
        (pd.Series([5, 6], index=[2, 1]), {2: 5, 1: 6}),
    ],
)
def test_shape_and_integers_survive_also_from_a_journal(optimum, mode, tmp_path):
    calls = []

    def solve(path):
        calls.append(path)
        return optimum

    for _ in range(2):
        result = simlib.retrospect(die, solve, n=4, rng=0, journal=tmp_path / "j")
        assert repr(result.mode) == repr(result.nearest()) == repr(mode)
        assert result.mean == mode
        assert result.distribution["count"].tolist() == [4]
        assert len(result.solutions) == 4
        assert "100.0%" in repr(result)
    assert len(calls) == 4


@pytest.mark.parametrize(
    ("draw", "truth", "cause"),
    [
        (lambda rng: rng.lognormal(0, 2), math.exp(2), "tail is too heavy"),
        (lambda rng: 50 * (rng.random() < 0.03), 1.5, "few events"),
    ],
)
def test_the_mean_optimum_is_seldom_missed_without_a_doubt(draw, truth, cause):
    with pytest.warns(simlib.EstimateWarning, match=f"{cause}|no spread"):
        results = [simlib.retrospect(draw, same, n=40, rng=seed) for seed in range(40)]
    assert any(cause in repr(result) for result in results)
    rows = pd.concat(result.marginals.assign(doubted=bool(result.doubts)) for result in results)
    assert ((rows["high"] < truth) & ~rows["doubted"]).sum() <= 4
    assert (rows["mean"] + 2 * rows["standard_error"] < truth).sum() > 6


def test_a_draw_that_sets_its_own_seed_is_doubted():
    def draw(rng):
        rng.random()
        return die(np.random.default_rng(42))

    with pytest.warns(simlib.EstimateWarning, match="own seed"):
        assert simlib.select_mode(draw, max, rng=0).doubts
    assert not simlib.select_mode(die, max, rng=0).doubts


def test_a_part_is_real_if_any_path_makes_it_so():
    result = replay([{"a": 0, "b": 1}, {"b": 2, "a": 1.5}])
    assert result.solutions.to_dict("list") == {"a": [0.0, 1.5], "b": [1, 2]}
    assert result.solutions.dtypes.tolist() == [float, np.int64]


def test_continuous_optima_have_a_mean_and_no_mode():
    result = simlib.retrospect(lambda rng: rng.random(3), min, n=500, rng=0)
    assert result.mode is None
    assert "no mode" in repr(result)
    assert stats.kstest(result.solutions, stats.beta(1, 3).cdf).pvalue > 0.001


def test_solve_may_change_its_path():
    def median(path):
        path.sort()
        return path[1]

    result = simlib.retrospect(die, median, n=20, rng=0)
    assert result.mean == simlib.retrospect(die, np.median, n=20, rng=0).mean


def test_two_workers_give_the_one_worker_solutions():
    draw = operator.methodcaller("poisson", 3, 2)  # For a lambda, workers would import this file.
    one, two = (simlib.retrospect(draw, tuple, n=2_000, rng=1, n_jobs=jobs) for jobs in (1, 2))
    assert (one.solutions == two.solutions).all()


def test_a_journal_of_another_solver_is_refused(tmp_path):
    simlib.retrospect(die, max, n=4, rng=0, journal=tmp_path / "j")
    with pytest.raises(simlib.JournalError, match="another model"):
        simlib.retrospect(die, min, n=4, rng=0, journal=tmp_path / "j")


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=2, max_size=6))
def test_nearest_by_a_test_is_as_near_as_enumeration(pairs):
    result = replay([(a, b, 8 - a - b) for a, b in pairs])

    def feasible(point):
        return sum(point) == 8 and min(point) >= 0 and point[0] % 2 == 0

    points = list(filter(feasible, itertools.product(range(9), repeat=3)))
    least = min(math.dist(point, result.mean) for point in points)
    for found in (result.nearest(feasible), result.nearest(points)):
        assert feasible(found)
        assert math.dist(found, result.mean) == pytest.approx(least)


def test_nearest_is_an_optimum_seen_unless_told_more():
    result = replay([{"n": 0}, {"n": 0}, {"n": 9}])
    assert result.nearest() == {"n": 0}
    assert result.nearest(lambda x: True) == {"n": 3}
    with pytest.raises(ValueError, match="shaped like"):
        result.nearest([{"m": 1}])
    with pytest.raises(ValueError, match="accepts no point"):
        result.nearest(lambda x: False)


@pytest.mark.parametrize(("first", "second"), [(5, 0), (6, 0), (60, 40), (61, 39)])
def test_a_clear_mode_is_scipys_sign_test(first, second):
    clear = stats.binomtest(first, first + second).pvalue <= 0.05
    assert replay([1] * first + [2] * second).mode_is_clear == clear


@pytest.mark.parametrize("bad", [None, "FIFO", math.nan, [], [[1, 2]], {(1, 2): 3}, (1, 2)])
def test_a_bad_optimum_names_its_path_and_the_replay(bad):
    with pytest.raises(simlib.ModelError, match=r"solve\(draw\(simlib.stream\(0, 2\)\)\)") as error:
        replay([1, 2, bad])
    assert len(error.value.finished) == 2


def test_a_draw_that_ignores_its_stream_is_warned_of():
    with pytest.warns(simlib.RandomnessWarning):
        simlib.retrospect(lambda rng: 1, same, n=5, rng=0)


@pytest.mark.parametrize("share", [0.5, 0.4])
def test_evidence_has_mean_one_under_the_binomial_law(share):
    wins = np.arange(61)
    evidence = np.exp(_log_evidence(wins, 60 - wins, share))
    assert evidence @ stats.binom.pmf(wins, 60, share) == pytest.approx(1)


def test_false_answers_stay_within_the_risk_where_repeated_sign_tests_do_not():
    # The first two are equal, and the others just too unlikely to count as tied with them.
    shares, rng = np.array([3, 3, 2, 2, 2]) / 12, np.random.default_rng(0)
    false = naive = 0
    for _ in range(120):
        path = rng.choice(5, size=4_000, p=shares)
        seen, looks = pd.unique(path), np.geomspace(40, 4_000, 30).astype(int)
        tallies = [np.bincount(path[:n], minlength=5) for n in looks]
        for counts in tallies:
            status, positions = judge(counts[seen][counts[seen] > 0], 1.5, 0.1)
            if status != "undecided":
                false += status == "selected" or seen[positions].max() > 1
                break
        second, first = np.sort(tallies)[:, -2:].T
        naive += bool((2 * stats.binom.cdf(second, first + second, 0.5) <= 0.1).any())
    assert stats.binomtest(false, 120, 0.1, alternative="greater").pvalue > 0.01
    assert stats.binomtest(naive, 120, 0.1, alternative="greater").pvalue < 0.001


def test_the_mode_of_an_unbounded_law_is_selected():
    results = [simlib.select_mode(lambda rng: rng.geometric(0.5), same, rng=s) for s in range(10)]
    assert {(result.status, result.x, result.tied) for result in results} == {("selected", 1, ())}


def test_equal_optima_are_tied_and_a_short_budget_is_undecided():
    draw = categories(0.45, 0.1, 0.45)
    result = simlib.select_mode(draw, same, ratio=1.5, rng=0)
    assert (result.status, sorted(result.tied), result.x) == ("tied", [0, 2], result.tied[0])
    assert "tied after" in repr(result)
    short = simlib.select_mode(draw, same, budget=50, rng=0)
    assert (short.status, short.replications, short.optima.n) == ("undecided", 50, 50)


def test_a_constant_is_selected_at_once_and_a_continuum_given_up():
    assert simlib.select_mode(die, len, rng=0).replications == 20
    result = simlib.select_mode(lambda rng: rng.random(), same, rng=0)
    assert (result.status, result.x) == ("undecided", None)
    assert result.replications < 2_000


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="ratio must be above 1"):
        simlib.select_mode(die, max, ratio=0.2)
    with pytest.raises(TypeError, match="solve must be a function"):
        simlib.retrospect(die, 3)
    with pytest.raises(ValueError, match="n must be at least 2"):
        simlib.retrospect(die, max, n=1)
