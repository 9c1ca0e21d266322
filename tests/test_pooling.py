"""The pooled response surface, and the searches that end with it, against closed forms."""

import numpy as np
import pytest

import simlib
from benchmarks.problems import CASES
from benchmarks.promise import certified_run
from simlib import Mean, Problem, Real
from simlib._methods.sample_path.surface import USUAL_BEND, Round, fit_surface
from simlib._methods.space import Space

SLOPE, BEND = np.array([3.0, -2.0]), np.array([0.5, 4.0])


def surface(noise):
    problem = Problem(
        lambda x, rng: {"y": 0.0},
        variables={"a": Real(-9, 9), "b": Real(-9, 9)},
        minimize=lambda x: 0,
        subject_to=[Mean("y") <= 0],
    )
    rng, rounds = np.random.default_rng(0), []
    for centre in rng.uniform(-0.5, 0.5, (4, 2)):
        points = centre + rng.uniform(0.5, 1) * np.r_[np.eye(2), -np.eye(2)]
        rise = (points - centre) @ SLOPE + (points**2 - centre**2) @ BEND
        changes = np.c_[np.zeros(4), rise]
        rounds.append(Round(centre, points, changes, 0 * changes + noise, 1, np.zeros((2, 1))))
    return fit_surface(Space(problem), rounds, np.zeros(2), np.ones(2))


def test_rounds_at_other_centres_and_steps_give_a_quadratic_back():
    fitted = surface(noise=0).surrogate
    assert fitted.slope[1] == pytest.approx(SLOPE, rel=1e-4)
    assert fitted.bend[1] == pytest.approx(BEND, rel=1e-4)


def test_a_bend_that_noise_hides_is_not_believed():
    assert surface(noise=1e4).surrogate.bend[1] == pytest.approx(USUAL_BEND * abs(SLOPE), rel=1e-4)


def test_forty_variables_end_within_a_twentieth_of_the_closed_form():
    runs = np.array([certified_run("many", seed, 20_000) for seed in range(3)])
    assert runs[:, :2].all()
    assert np.median(runs[:, 2]) / CASES["many"]().optimum < 1.05


def test_the_unit_of_a_limited_output_does_not_change_the_design():
    def problem(unit):
        def model(x, rng):
            return {"time": unit * rng.exponential([1.0, 4.0]) @ [1 / x["a"], 1 / x["b"]]}

        return Problem(
            model,
            variables={"a": Real(0.1, 30), "b": simlib.Integer(1, 200)},
            minimize=lambda x: 3 * x["a"] + x["b"],
            subject_to=[Mean("time") <= 0.5 * unit],
        )

    first, second = (simlib.optimize(problem(unit), budget=3_000, rng=0).x for unit in (1, 3_600))
    assert first == pytest.approx(second)
