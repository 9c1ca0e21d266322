import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simlib
from benchmarks.calibration import rates
from benchmarks.calibration_cells import precision
from benchmarks.calibration_outputs import outputs
from tests.rates import exceeds


def normal(mean, deviation=1.0):
    return lambda x, rng: {"y": rng.normal(mean, deviation)}


def two_outputs(x, rng):
    return {"steady": rng.normal(10, 0.5), "wild": rng.exponential(10)}


@pytest.mark.parametrize(
    ("name", "runs"), [("normal", 40), ("exponential", 25), ("rare count", 10)]
)
def test_the_error_stays_within_the_width_at_the_stated_rate(name, runs):
    assert not exceeds(runs * rates(precision, outputs()[name], 1_000, runs)["wrong"], runs)


def test_control_stopping_at_the_first_narrow_interval_misses_the_rate():
    covered = []
    for samples in np.random.default_rng(0).exponential(size=(200, 200)):
        estimates = (simlib.interval(samples[:n]) for n in range(3, 201))
        first = next(e for e in estimates if e.high - e.mean <= 0.3)
        covered.append(abs(first.mean - 1) <= 0.3)
    assert exceeds(covered.count(False), 200)


def test_effort_is_near_that_of_a_known_variance():
    result = simlib.replicate_until(normal(0, 2), {}, absolute=0.1, rng=0)
    assert result.replications == pytest.approx((stats.norm.ppf(0.975) * 2 / 0.1) ** 2, rel=0.2)
    table = simlib.replicate(normal(0, 2), {}, n=result.replications, rng=result.seed)
    pd.testing.assert_frame_equal(result.samples, table)


@pytest.mark.parametrize("mean", [0, 1e-3, -1e-3])
def test_relative_precision_of_a_mean_near_zero_is_never_reached(mean):
    result = simlib.replicate_until(normal(mean), {}, relative=0.1, budget=500, rng=0)
    assert (result.status, result.reached, result.replications) == ("capped", False, 500)
    assert "absolute width" in result.message
    assert simlib.replicate_until(normal(mean), {}, relative=0.1, absolute=0.2, rng=0).reached


def test_relative_precision_of_a_negative_mean_holds_at_the_stated_rate():
    results = [simlib.replicate_until(normal(-3), {}, relative=0.1, rng=s) for s in range(40)]
    assert all(r.reached for r in results)
    assert not exceeds(sum(abs(r.estimates["y"].mean + 3) > 0.3 for r in results), 40)


def test_output_that_is_always_zero_has_no_relative_precision():
    with pytest.warns(simlib.EstimateWarning, match="no spread"):
        result = simlib.replicate_until(normal(0, 0), {}, relative=0.1, budget=400, rng=0)
    assert result.lacking == ("y",) and "absolute width" in result.message


def test_the_noisiest_chosen_output_sets_the_effort():
    both = simlib.replicate_until(two_outputs, {}, relative=0.1, rng=0)
    assert both.reached and both.replications > (stats.norm.ppf(0.975) / 0.1) ** 2
    assert all(e.high - e.mean <= 0.1 * e.mean for e in both.estimates.values())
    for options in ({"relative": 0.1, "outputs": "steady"}, {"absolute": {"steady": 1}}):
        one = simlib.replicate_until(two_outputs, {}, rng=0, **options)
        assert (list(one.estimates), one.replications) == (["steady"], 30)


@pytest.mark.parametrize(("calm", "jitter"), [(5, 1e-3), (25, 1e-3), (200, 0)])
def test_nearly_equal_values_and_then_wide_ones_do_not_stop_it_early(calm, jitter):
    deviations = iter([jitter] * calm + [5] * 10_000)
    result = simlib.replicate_until(
        lambda x, rng: {"y": rng.normal(10, next(deviations))}, {}, absolute=0.3, rng=0
    )
    assert result.reached and result.replications > 600


def hourly(x, rng):
    calls = rng.poisson(30, 24)
    return {"calls": calls, "late": rng.binomial(calls, 0.2), "odd": np.nan}


def test_arrays_and_ratios_get_a_precision_for_each_element():
    widths = {"absolute": {simlib.Ratio("late", "calls"): 0.03}, "relative": {"calls": 0.1}}
    result = simlib.replicate_until(hourly, {}, rng=0, **widths)
    assert result.reached and len(result.estimates) == 48 and len(repr(result).splitlines()) < 20
    assert all(
        abs(result.estimates[f"late[{i}] / calls[{i}]"].mean - 0.2) < 0.03 for i in range(24)
    )
    with pytest.raises(simlib.ModelError, match="odd"):
        simlib.replicate_until(hourly, {}, relative=0.1, rng=0)


def test_a_range_settles_an_output_that_never_varies():
    def model(x, rng):
        return {"lost": 0, "wait": rng.normal()}

    lost = simlib.Mean("lost", within=(0, 1))
    result = simlib.replicate_until(model, {}, absolute=0.05, outputs=lost, rng=0)
    assert result.reached and not result.doubts and 72 <= result.replications < 150


def test_the_cap_forecasts_the_replications_needed():
    result = simlib.replicate_until(normal(0), {}, absolute=0.01, budget=1_000, rng=0)
    forecast = int(result.message.split("about ")[1].split()[0].replace(",", ""))
    assert forecast == pytest.approx((stats.norm.ppf(0.975) / 0.01) ** 2, rel=0.2)
    assert repr(result).startswith("capped after 1,000 replications")


def test_a_noise_free_model_stops_at_the_pilot_with_its_value():
    with pytest.warns(simlib.RandomnessWarning):
        result = simlib.replicate_until(lambda x, rng: {"y": 0.1}, {}, relative=0.01, rng=0)
    assert (result.reached, result.replications, result.estimates["y"].high) == (True, 30, 0.1)


def test_ctrl_c_keeps_the_estimates_and_a_journal_resumes(tmp_path):
    calls = []

    def model(x, rng):
        calls.append(x)
        if len(calls) == 100:
            raise KeyboardInterrupt
        return {"y": rng.normal()}

    options = {"absolute": 0.1, "rng": 0}
    stopped = simlib.replicate_until(model, {}, journal=tmp_path / "runs.db", **options)
    assert stopped.status == "interrupted" and 30 <= stopped.estimates["y"].n < 100
    resumed = simlib.replicate_until(model, {}, journal=tmp_path / "runs.db", **options)
    assert len(calls) == resumed.replications + 1
    assert resumed == simlib.replicate_until(model, {}, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "give a precision"),
        ({"absolute": {}}, "give a precision"),
        ({"absolute": 0}, "absolute must be positive"),
        ({"relative": 5}, "write 0.05"),
        ({"relative": {"wild": -1}}, r"relative\['wild'\]"),
        ({"absolute": {"wlid": 1}}, r"'wlid'.*\['steady', 'wild'\]"),
        ({"absolute": 1, "outputs": ["wlid"]}, "'wlid'"),
        ({"absolute": 1, "outputs": []}, "one or more outputs"),
        ({"absolute": {"wild": 1}, "outputs": ["steady"]}, "with a precision"),
        ({"absolute": 1, "budget": 10}, "cover the pilot"),
        ({"absolute": 1, "confidence": 95}, "confidence"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        simlib.replicate_until(two_outputs, {}, **options)
