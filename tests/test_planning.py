import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simlib

PILOT = [-10.0, 0.0, 10.0]  # a standard deviation of exactly 10
sides = st.sampled_from(["two-sided", "upper", "lower"])


@pytest.mark.parametrize(
    ("confidence", "side", "needed"),
    [
        (0.95, "two-sided", 385),
        (0.95, "upper", 271),
        (0.95, "lower", 271),
        (0.99, "two-sided", 664),
    ],
)
def test_sample_sizes_against_the_normal_table(confidence, side, needed):
    assert (
        simlib.replications_needed(PILOT, half_width=1, confidence=confidence, side=side) == needed
    )


def test_confidence_reached_against_scipy():
    law = stats.norm(scale=10 / math.sqrt(50))
    assert simlib.confidence_reached(PILOT, half_width=2, n=50) == pytest.approx(2 * law.cdf(2) - 1)
    one_sided = simlib.confidence_reached(PILOT, half_width=2, n=50, side="upper")
    assert one_sided == pytest.approx(law.cdf(2))


def test_the_planned_size_meets_the_width_at_its_rate_and_half_of_it_does_not():
    n = simlib.replications_needed(PILOT, half_width=2, confidence=0.9)
    table = np.random.default_rng(0).normal(0, 10, size=(2_000, n))
    for size, meets in ((n, True), (n // 2, False)):
        hits = int((np.abs(table[:, :size].mean(axis=1)) <= 2).sum())
        assert (stats.binomtest(hits, 2_000, 0.9).pvalue > 0.005) == meets


@given(st.floats(0.05, 3), st.floats(0.8, 0.999), sides)
def test_the_size_is_the_smallest_that_reaches_the_confidence(width, confidence, side):
    n = simlib.replications_needed(PILOT, half_width=width, confidence=confidence, side=side)
    short, enough = (
        simlib.confidence_reached(PILOT, half_width=width, n=size, side=side) for size in (n - 1, n)
    )
    assert short < confidence <= enough + 1e-12


def test_a_pilot_without_noise_needs_the_minimum():
    assert simlib.replications_needed([0.1] * 5, half_width=1e-9) == 2
    assert simlib.confidence_reached([0.1] * 5, half_width=1e-9, n=2) == 1


def test_bonferroni_by_arithmetic():
    assert simlib.bonferroni(0.9, 4) == pytest.approx((0.975,) * 4)
    assert simlib.bonferroni(0.9, 2, weights=[3, 1]) == pytest.approx((0.925, 0.975))
    assert simlib.overall_confidence([0.95, 0.95, 1]) == 0.9
    assert simlib.overall_confidence([0.5] * 3) == 0


@given(st.floats(0.5, 0.999), st.lists(st.floats(0.1, 10), min_size=1, max_size=20))
def test_shared_out_risks_add_up_again(confidence, weights):
    shares = simlib.bonferroni(confidence, len(weights), weights=weights)
    assert simlib.overall_confidence(shares) == pytest.approx(confidence)


def test_shared_confidence_covers_all_outputs_at_once_and_unshared_does_not():
    studies = np.random.default_rng(0).normal(size=(500, 5, 10))
    for confidence, holds in ((simlib.bonferroni(0.9, 5)[0], True), (0.9, False)):
        intervals = [
            [simlib.interval(y, confidence=confidence) for y in study] for study in studies
        ]
        hits = sum(all(e.low <= 0 <= e.high for e in study) for study in intervals)
        assert (stats.binomtest(hits, 500, 0.9, alternative="less").pvalue > 0.005) == holds


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: simlib.replications_needed([1], half_width=1), "pilot needs at least 2"),
        (lambda: simlib.replications_needed(PILOT, half_width=0), "half_width must be positive"),
        (lambda: simlib.replications_needed(PILOT, half_width=math.nan), "half_width"),
        (lambda: simlib.replications_needed(PILOT, half_width=1, confidence=90), "write 0.9"),
        (lambda: simlib.confidence_reached(PILOT, half_width=1, n=2.5), "n must be a whole"),
        (lambda: simlib.confidence_reached(PILOT, half_width=1, n=5, side="both"), "side"),
        (lambda: simlib.bonferroni(0.9, 0), "k must be at least 1"),
        (lambda: simlib.bonferroni(0.9, 2, weights=[1]), "2 positive numbers"),
        (lambda: simlib.bonferroni(0.9, 2, weights=[1, 0]), "2 positive numbers"),
        (lambda: simlib.overall_confidence([0.9, 95]), "confidence"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
