import re
import warnings

import numpy as np
import pytest
import simpy
from scipy import linalg, signal, stats

import simlib
from simlib._statistics.correlated import correlation_time
from simlib._statistics.steady import mser
from simlib.models import mg1
from tests.test_sensitivity import ANY_DOUBTS, covers, plausible, rarely


def queue(seed, customers, rate=2.0):
    y = np.random.default_rng(seed).exponential([1, 1 / rate], (customers, 2))
    times = mg1.times_in_system(y)
    return times, times == y[:, 1]


def test_queue_matches_simpy_path_by_path():
    y = np.random.default_rng(0).exponential([1, 0.9], (300, 2))
    env, times = simpy.Environment(), []
    server = simpy.Resource(env)

    def customer(arrival, service):
        yield env.timeout(arrival)
        with server.request() as turn:
            yield turn
            yield env.timeout(service)
        times.append(env.now - arrival)

    for arrival, service in zip(y[:, 0].cumsum(), y[:, 1], strict=True):
        env.process(customer(arrival, service))
    env.run()
    assert mg1.times_in_system(y) == pytest.approx(times)


@pytest.mark.parametrize("shape", [0.5, 1, 2])
def test_queue_matches_pollaczek_khinchine(shape):
    system = {"shape": shape, "arrival_rate": 1.5}
    service = mg1.inputs(3, **system)[1]
    wait = 1.5 * service.moment(2) / (2 * (1 - 1.5 * service.mean()))
    assert mg1.exact_mean(3, **system) == pytest.approx(wait + 1 / 3)
    assert mg1.exact_rate(wait + 1 / 3, **system) == pytest.approx(3)
    rise = mg1.exact_mean(3.0001, **system) - mg1.exact_mean(2.9999, **system)
    assert mg1.exact_derivative(3, **system) == pytest.approx(rise / 0.0002)
    runs = simlib.replicate(
        mg1.model, {"service_rate": 3, "customers": 40_000, **system}, n=20, rng=0
    )
    for name, truth in ("wait", wait), ("time_in_system", wait + 1 / 3):
        assert abs(runs[name].mean() - truth) < 4 * runs[name].sem()


@pytest.mark.parametrize("shape", [0.5, 1, 2])
def test_the_compiled_queue_draws_what_numpy_draws(shape):
    rng = np.random.default_rng(0)
    y = np.c_[rng.exponential(1, 500), rng.gamma(shape, 1 / (2 * shape), 500)]
    times = mg1.times_in_system(y)
    x = {"service_rate": np.int32(2), "shape": shape, "customers": 500.0}
    expected = {"time_in_system": times.mean(), "wait": (times - y[:, 1]).mean()}
    assert mg1.model(x, np.random.default_rng(0)) == pytest.approx(expected)
    with pytest.raises(TypeError, match="rng must be a Generator"):
        mg1.model(x, 0)


def test_an_overloaded_queue_grows_at_the_fluid_rate_across_blocks():
    outputs = mg1.model({"service_rate": 0.5, "customers": 100_000}, np.random.default_rng(0))
    assert outputs["wait"] == pytest.approx(50_000, rel=0.03)


def test_a_misspelt_parameter_is_an_error():
    with pytest.raises(ValueError, match="costumers"):
        mg1.model({"service_rate": 2, "costumers": 5}, np.random.default_rng(0))


def test_both_estimators_cover_at_their_rate_and_seldom_cry_drift():
    batched, cycled, naive = [], [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simlib.EstimateWarning)
        for seed in range(60):
            times, empty = queue(seed, 20_000)
            batched.append(simlib.steady_state(times, confidence=0.9))
            cycled.append(simlib.steady_state(times, regenerations=empty, confidence=0.9))
            naive.append(simlib.interval(times, confidence=0.9))
    for runs in batched, cycled:
        assert plausible([run.estimate.low <= 1 <= run.estimate.high for run in runs], 0.9)
        assert sum(run.drifts for run in runs) <= 1
        assert sum(bool(run.doubts) for run in runs) <= 3
    assert not plausible([estimate.low <= 1 <= estimate.high for estimate in naive], 0.9)


def waits(seed, customers, load):
    y = np.random.default_rng(seed).exponential([1, load], (customers, 2))
    return mg1.times_in_system(y) - y[:, 1]


@ANY_DOUBTS
@pytest.mark.parametrize("regenerative", [False, True])
@pytest.mark.parametrize("load", [0.9, 0.95])
def test_a_busy_queue_is_seldom_missed_without_a_doubt(load, regenerative):
    paths = (waits(seed, 20_000, load) for seed in range(100))
    runs = [simlib.steady_state(w, regenerations=w == 0 if regenerative else None) for w in paths]
    truth = load**2 / (1 - load)
    assert rarely([not (covers(run.estimate, truth) or run.doubts) for run in runs])
    assert not rarely([truth - run.estimate.mean > 2 * run.estimate.standard_error for run in runs])


@ANY_DOUBTS
@pytest.mark.parametrize("longest", [False, True])
def test_the_default_warm_up_keeps_the_congestion_that_mser_deletes(longest):
    means = []
    for seed in range(60):
        series = waits(seed, 50_000, 0.9) > 9 * np.log(90) if longest else waits(seed, 20_000, 0.95)
        run = simlib.steady_state(series)
        means.append([run.estimate.mean, series[mser(series * 1.0) :].mean(), series.mean()])
        assert run.doubts or not longest or covers(run.estimate, 0.01)
    ours, plain_mser, whole = np.mean(means, axis=0)
    assert ours == pytest.approx(whole, rel=0.01)
    assert plain_mser < 0.97 * whole


def test_a_backlog_is_deleted():
    y = np.random.default_rng(0).exponential([1, 0.5], (20_000, 2))
    y[0, 1] = 200
    result = simlib.steady_state(mg1.times_in_system(y))
    assert 300 < result.warm_up < 600 and covers(result.estimate, 1)


def test_cycles_are_not_doubted_for_a_backlog_before_the_first():
    y = np.random.default_rng(0).exponential([1, 0.5], (20_000, 2))
    y[0, 1] = 200
    times = mg1.times_in_system(y)
    assert not simlib.steady_state(times, regenerations=(times == y[:, 1]) & (times < 200)).doubts


def test_a_slow_swing_under_noise_is_doubted():
    noise, swing = np.random.default_rng(0).normal(size=(2, 20_000))
    with pytest.warns(simlib.EstimateWarning, match="too short"):
        simlib.steady_state(noise + signal.lfilter([0.01], [1, -0.999], swing))


def test_a_short_run_says_how_long_it_should_be_and_that_is_enough():
    with pytest.warns(simlib.EstimateWarning, match="too short"):
        [doubt] = simlib.steady_state(waits(0, 20_000, 0.9)).doubts
    needed = int(re.search(r"Run about ([\d,]+)", doubt)[1].replace(",", ""))
    assert needed < 500_000
    assert not simlib.steady_state(waits(1, needed, 0.9)).doubts


def test_too_many_batches_for_the_correlation_are_doubted():
    with pytest.warns(simlib.EstimateWarning, match="Use at most"):
        simlib.steady_state(waits(0, 20_000, 0.5), batches=5000)


@pytest.mark.parametrize("phi", [0, 0.5, 0.95])
def test_the_correlation_time_matches_an_autoregressions(phi):
    series = signal.lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=50_000))
    assert correlation_time(series) == pytest.approx((1 + phi) / (1 - phi), rel=0.25)


def test_mser_matches_brute_force_and_removes_a_transient():
    series = np.random.default_rng(0).normal(size=2003) + 10 * np.exp(-np.arange(2003) / 40)
    means = series[:2000].reshape(-1, 5).mean(axis=1)
    best = 5 * np.argmin([means[d:].var() / (400 - d) for d in range(201)])
    result = simlib.steady_state(series)
    assert result.warm_up == best + (2003 - best) % 20
    assert 80 < result.warm_up < 400
    assert result.estimate.mean == pytest.approx(series[result.warm_up :].mean())


def test_batch_means_match_scipy():
    series = np.random.default_rng(0).normal(size=110)
    estimate = simlib.steady_state(series, warm_up=10, batches=5).estimate
    expected = stats.ttest_1samp(series[10:].reshape(5, 20).mean(axis=1), 0).confidence_interval()
    assert (estimate.low, estimate.high) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(10))
def test_a_load_of_1_2_warns_of_drift(seed):
    with pytest.warns(simlib.EstimateWarning, match="drifts"):
        result = simlib.steady_state(queue(seed, 5000, rate=1 / 1.2)[0])
    assert result.drifts and "drifts" in repr(result)


def test_a_constant_series_has_no_error_and_no_drift_but_is_no_proof():
    with pytest.warns(simlib.EstimateWarning, match="No spread"):
        result = simlib.steady_state(np.full(100, 0.1))
    assert (result.estimate.standard_error, result.drifts) == (0, False)


@pytest.mark.parametrize("load", [0.3, 0.5, 0.7])
def test_warm_up_time_matches_the_birth_and_death_chain(load):
    generator = np.diag(np.full(99, load), 1) + np.diag(np.ones(99), -1)
    generator -= np.diag(generator.sum(axis=1))
    mean = linalg.expm(generator * simlib.warm_up_time(load, level=0.95))[0] @ np.arange(100)
    assert mean / (load / (1 - load)) == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"warm_up": 95}, "leaves too few"),
        ({"warm_up": "auto"}, "warm_up must be one of"),
        ({"batches": 1}, "batches must be at least"),
        ({"regenerations": [0, 5, 9]}, "100 booleans"),
        ({"regenerations": np.arange(100) < 2}, "too few for two complete cycles"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        simlib.steady_state(np.ones(100), **options)
