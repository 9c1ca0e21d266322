import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import simlib
from simlib._statistics.intervals import binomial_interval, moments

METHODS = ("t", "johnson", "hall")
SKEWED = np.random.default_rng(0).exponential(size=25)
samples = st.lists(st.integers(-1_000, 1_000), min_size=3, max_size=30).map(np.array)
methods = st.sampled_from(METHODS)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize(
    ("side", "alternative"), [("two-sided", "two-sided"), ("upper", "less"), ("lower", "greater")]
)
class TestAgainstScipy:
    def test_student(self, confidence, side, alternative):
        ours = simlib.interval(SKEWED, confidence=confidence, side=side)
        theirs = stats.ttest_1samp(SKEWED, 0, alternative=alternative)
        assert (ours.low, ours.high) == pytest.approx(theirs.confidence_interval(confidence))
        assert (ours.standard_error, ours.n) == pytest.approx((stats.sem(SKEWED), 25))

    @pytest.mark.parametrize(("successes", "n"), [(0, 1), (0, 59), (3, 40), (40, 40), (7, 10**6)])
    def test_clopper_pearson(self, confidence, side, alternative, successes, n):
        ours = binomial_interval(successes, n, confidence=confidence, side=side)
        theirs = stats.binomtest(successes, n, alternative=alternative).proportion_ci(confidence)
        assert (ours.low, ours.high) == pytest.approx(theirs, abs=1e-10)


def test_moments_against_scipy():
    expected = SKEWED.mean(), SKEWED.std(ddof=1), stats.skew(SKEWED, bias=False)
    assert moments(SKEWED) == pytest.approx(expected)


def test_johnson_shifts_student_by_the_third_cumulant():
    shift = stats.kstat(SKEWED, 3) / (6 * SKEWED.var(ddof=1) * 25)
    student, johnson = simlib.interval(SKEWED), simlib.interval(SKEWED, method="johnson")
    assert (johnson.low, johnson.high) == pytest.approx((student.low + shift, student.high + shift))


@pytest.mark.parametrize("values", [SKEWED, -SKEWED, np.arange(9.0), np.repeat([0.0, 1], [19, 1])])
def test_hall_bounds_are_roots_of_his_cubic(values):
    n, skew = len(values), stats.skew(values, bias=False)

    def cubic(mean, target):
        w = (values.mean() - mean) / values.std(ddof=1)
        return math.sqrt(n) * (w + skew * w**2 / 3 + skew**2 * w**3 / 27 + skew / (6 * n)) - target

    quantile = stats.t.ppf(0.975, n - 1)
    roots = [optimize.brentq(cubic, -99, 99, args=(t,)) for t in (quantile, -quantile)]
    ours = simlib.interval(values, method="hall")
    assert [ours.low, ours.high] == pytest.approx(roots)


# The skewed rates come from a separate implementation, run outside this project.
@pytest.mark.parametrize(
    ("law", "rates"),
    [
        (stats.norm(), {"t": 0.95}),
        (stats.expon(), {"t": 0.891, "johnson": 0.896, "hall": 0.935}),
        (stats.lognorm(1), {"t": 0.829, "johnson": 0.836, "hall": 0.898}),
    ],
)
def test_coverage_of_upper_bounds_from_twenty_samples(law, rates):
    runs, truth = 3_000, law.mean()
    table = law.rvs(size=(runs, 20), random_state=np.random.default_rng(1))
    for method, rate in rates.items():
        hits = sum(simlib.interval(row, side="upper", method=method).high >= truth for row in table)
        assert stats.binomtest(hits, runs, rate).pvalue > 0.002
        assert stats.binomtest(hits, runs, rate - 0.06).pvalue < 0.002


@pytest.mark.parametrize("n", [1, 20, 59])
def test_binomial_bounds_cover_every_probability_by_enumeration(n):
    highs = np.array([binomial_interval(hits, n, side="upper").high for hits in range(n + 1)])
    p = np.linspace(0.001, 0.999, 400)[:, None]
    coverage = (stats.binom.pmf(np.arange(n + 1), n, p) * (highs >= p)).sum(axis=1)
    assert 0.95 <= coverage.min() < 0.96


@given(samples, methods, st.sampled_from([1e-200, -1.0, 3.0, -1e200]), st.integers(-99, 99))
def test_bounds_follow_a_change_of_units(values, method, scale, shift):
    plain = simlib.interval(values, method=method)
    moved = simlib.interval(scale * (values + shift), method=method)
    back = sorted(limit / scale - shift for limit in (moved.low, moved.high))
    assert back == pytest.approx([plain.low, plain.high], rel=1e-4, abs=1e-4)


@given(samples, methods)
def test_more_confidence_is_wider_and_two_sides_are_two_one_sided_bounds(values, method):
    narrow, wide = (simlib.interval(values, confidence=c, method=method) for c in (0.9, 0.99))
    assert wide.low <= narrow.low <= narrow.mean <= narrow.high <= wide.high
    upper = simlib.interval(values, confidence=0.95, side="upper", method=method)
    assert (upper.low, upper.high) == (-math.inf, pytest.approx(narrow.high))


@pytest.mark.parametrize("method", METHODS)
def test_equal_values_give_that_value_to_the_bit(method):
    assert simlib.interval([0.1] * 7, method=method) == simlib.Estimate(0.1, 0, 0.1, 0.1, 7)


def test_a_large_offset_does_not_swamp_the_variance():
    assert simlib.interval(SKEWED + 1e9).standard_error == pytest.approx(stats.sem(SKEWED))


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series])
def test_any_sequence_will_do_and_booleans_count_as_numbers(kind):
    assert simlib.interval(kind([True, False, True, True])).mean == 0.75


def test_an_estimate_prints_the_digits_that_mean_something():
    text = repr(simlib.Estimate(12.34567, 0.123456, 12.1, math.inf, 20))
    assert text == "Estimate(12.35, interval 12.10 to inf, standard error 0.12, n=20)"


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([1.0], {}, "at least 2"),
        ([1.0, 2.0], {"method": "hall"}, "at least 3"),
        ([1.0, math.nan], {}, "nan at position 1"),
        ([1.0, None], {}, "position 1"),
        ([math.inf, 1.0], {}, "inf at position 0"),
        ([[1.0, 2.0]], {}, "one-dimensional"),
        (["a", "b"], {}, "sequence of numbers"),
        ([1, 2], {"confidence": 95}, "write 0.95"),
        ([1, 2], {"confidence": 1}, "strictly between"),
        ([1, 2], {"confidence": "high"}, "must be a number"),
        ([1, 2], {"side": "left"}, "'upper'"),
        ([1, 2], {"method": "Hall"}, "'hall'"),
    ],
)
def test_bad_input_is_named(values, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        simlib.interval(values, **options)
