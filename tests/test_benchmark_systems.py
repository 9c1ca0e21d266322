"""The benchmark systems against closed forms, and their judge against known truth."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import simlib
from benchmarks import page_search, page_systems, records
from benchmarks.systems import SYSTEMS, TUNING, best, call_centre, clinic, margins, sampling, wards
from benchmarks.systems import system as judging
from benchmarks.systems.held_out import job_shop, maternity, timetable
from benchmarks.systems.system import System
from benchmarks.systems_released import Restated

# The kernels run uncompiled here, which takes less time than compiling them.


@pytest.fixture(autouse=True)
def no_shared_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(judging, "CACHE", tmp_path)


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def erlang_c(servers, load):
    loss = erlang_b(servers, load)
    return loss / (1 - load / servers * (1 - loss))


def test_callers_without_patience_are_lost_by_erlangs_b():
    rng = np.random.default_rng(0)
    calls, late = call_centre.day.py_func(rng, np.array([3, 5]), np.full(2, 0.6), 5e3, 0.0, 0.0)
    assert late / calls == pytest.approx(erlang_b(np.array([3, 5]), 3.6), abs=0.03)


def test_a_ward_that_is_never_blocked_turns_away_by_erlangs_b():
    beds = np.array([3, 99, 99, 99])
    arrived, turned_away, blocked = wards.season.py_func(np.random.default_rng(0), beds, 4_000.0)
    assert turned_away / arrived == pytest.approx([erlang_b(3, 2.4), 0], abs=0.03)
    assert blocked == 0


def test_the_clinic_with_exponential_service_is_a_jackson_network():
    rate, servers = 0.2, np.array([2, 3, 6, 2, 2, 2])
    flows = rate * np.linalg.inv(np.eye(6) - clinic.NEXT_STATION)[0]
    loads = flows * clinic.SERVICE
    queues = erlang_c(servers, loads) * loads / (servers - loads)
    rng = np.random.default_rng(0)
    patients, waited, _ = clinic.day.py_func(rng, servers, np.array([rate]), 2e4, np.ones(6))
    assert waited / patients == pytest.approx(queues.sum() / rate, rel=0.2)


def test_antenatal_beds_that_are_never_blocked_divert_by_erlangs_b():
    women, diverted = maternity.month.py_func(np.random.default_rng(0), np.array([3, 99, 99]), 8e3)
    load = maternity.BIRTHS_AN_HOUR * maternity.INDUCED * maternity.STAYS[0]
    assert diverted / women == pytest.approx(maternity.INDUCED * erlang_b(3, load), abs=0.02)


def test_with_machines_to_spare_an_order_takes_the_sum_of_its_work():
    hours, shares = np.arange(1.0, 6), [*job_shop.FAMILIES, 1 - job_shop.FAMILIES.sum()]
    work = shares @ np.append(hours, 0)[job_shop.ROUTES].sum(axis=1)
    lead_time = job_shop.month.py_func(np.random.default_rng(0), np.full(5, 99), hours, 1e3)
    assert lead_time == pytest.approx(work, rel=0.06)


def test_without_slack_small_delays_add_up_along_the_line():
    rng, weather = np.random.default_rng(0), 0.01
    delays = [timetable.day.py_func(rng, np.zeros(12), weather) for _ in range(10)]
    expected = timetable.ALIGHTING @ np.cumsum(timetable.CHANCES * timetable.HOLD_UPS)
    assert np.mean(delays) == pytest.approx(weather * expected, rel=0.07)


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=lambda system: system.name)
def test_the_best_known_design_is_allowed_and_no_kept_answer_beats_it(system):
    problem = system.problem
    assert problem.design(system.best) == system.best
    assert problem.allows(system.best)
    if callable(problem.objective):
        assert problem.objective(system.best) == pytest.approx(system.best_value, abs=1e-4)
    assert best.better_answer(system) is None


LOADS, PRICES = np.array([3.0, 7, 12]), np.array([3, 2, 1])


def shortages(x, rng):
    demand = rng.poisson(LOADS)
    return {"short": np.maximum(demand - x["stock"], 0).sum(), "demand": demand.sum()}


def true_share(stock):
    k = np.arange(60)[:, None]
    return (np.maximum(k - stock, 0) * stats.poisson.pmf(k, LOADS)).sum() / LOADS.sum()


@pytest.fixture
def newsvendors(tmp_path):
    problem = simlib.Problem(
        shortages,
        variables={"stock": simlib.Integer(0, 40, size=3)},
        minimize=lambda x: PRICES @ x["stock"],
        subject_to=[simlib.Ratio("short", "demand") <= 0.1],
    )
    (tmp_path / "best.json").write_text("{}")
    return System("newsvendors", "", problem, [{"stock": (6, 10, 15)}], tmp_path)


def test_the_judge_agrees_with_a_closed_form_and_remembers(newsvendors, monkeypatch):
    stocks = [(3, 7, 12), (3, 8, 15), (1, 20, 20), (2, 6, 30)]
    verdicts = [newsvendors.judge({"stock": stock}) for stock in stocks]
    assert verdicts == [(PRICES @ stock, true_share(stock) <= 0.1) for stock in stocks]
    assert {verdict.feasible for verdict in verdicts} == {True, False}
    monkeypatch.setattr(System, "_measure", None)
    again = System("newsvendors", "", newsvendors.problem, newsvendors.guesses, newsvendors.folder)
    assert again.judge({"stock": stocks[0]}) == verdicts[0]


def test_the_local_search_finds_what_enumeration_does(newsvendors, monkeypatch):
    monkeypatch.setattr(judging, "SIZES", (4_000,))
    grid = itertools.product(range(5), range(5, 10), range(11, 19))
    least = min(PRICES @ stock for stock in grid if true_share(stock) <= 0.1)
    assert PRICES @ best.find(newsvendors, [(6, 10, 15)], [(0.1, 500)]) == least


@pytest.mark.parametrize(("inside", "passes"), [(1.5, False), (2.5, True)])
def test_a_normal_mean_passes_half_the_time_at_two_standard_errors(inside, passes, tmp_path):
    variables, limits = {"a": simlib.Real(0, 1)}, [simlib.Mean("y") <= inside / 10]
    problem = simlib.Problem(shortages, variables=variables, minimize="y", subject_to=limits)
    sample = {"y": stats.norm.ppf(np.linspace(0, 1, 3_002)[1:-1, None])}
    assert margins.passes_mostly(System("", "", problem, [], tmp_path), sample, 100) == passes


def test_a_restated_ratio_holds_for_the_same_designs(newsvendors):
    restated = Restated(newsvendors, simlib).problem
    for stock in [(3, 7, 12), (3, 8, 15)]:
        x = dict(zip(restated.variables, stock, strict=True))
        excess = sampling.excesses(restated, sampling.Streams(0).sample(restated, x, 2_000))
        assert excess.mean() == pytest.approx(true_share(stock) - 0.1, abs=0.01)
        assert restated.objective(x) == PRICES @ stock


def runs(method, gaps, **facts):
    row = {"method": method, "system": "fleet", "budget": 500, "feasible": True}
    return [row | {"seed": i, "value": 258 * (1 + gap)} | facts for i, gap in enumerate(gaps)]


@pytest.mark.parametrize(
    ("bad", "facts", "met"),
    [
        (4, {"status": "undecided"}, [True, True, True]),
        (5, {"status": "undecided"}, [True, False, True]),
        (10, {"status": "undecided"}, [False, False, True]),
        (2, {"status": "certified", "feasible": False}, [True, True, False]),
    ],
)
def test_a_run_without_a_true_certificate_counts_as_the_worst(bad, facts, met):
    rows = runs("simlib", [0.08] * (20 - bad), status="certified")
    rows += runs("simlib", [0] * bad, **facts)
    assert [target[2] for target in page_systems.quality(rows, "").targets] == met


def test_a_peer_gets_its_best_rule_but_nothing_for_an_infeasible_answer():
    rows = runs("peer", [0.01, 0.01], rule="bold", feasible=False)
    assert page_systems.medians(rows)["peer"] == {("fleet", 500): math.inf}
    rows += runs("peer", [0.3, 0.2], rule="careful")
    assert page_systems.medians(rows)["peer"] == {("fleet", 500): pytest.approx(0.2)}


def test_a_finished_run_is_kept_until_the_code_changes(monkeypatch, tmp_path):
    monkeypatch.setattr(records, "KEPT", tmp_path)
    called, jobs = [], [(1,), (2,), (3,)]

    def run(job):
        called.append(job)
        return [{"job": job}]

    assert next(records.resumed("section", run, jobs)) == {"job": 1}
    for _ in range(2):
        assert [row["job"] for row in records.resumed("section", run, jobs)] == [1, 2, 3]
    assert called == [1, 2, 3]
    monkeypatch.setattr(records, "_source", lambda: "changed")
    assert list(records.resumed("section", run, jobs[:1])) == [{"job": 1}]
    assert called == [1, 2, 3, 1]


def test_the_headline_gives_the_middle_and_the_worst_of_the_systems_medians():
    rows = []
    for name, gap in {"fleet": 0.02, "wards": 0.08, "clinic": 0.3}.items():
        value = TUNING[name].best_value * (1 + gap)
        rows += runs("simlib", [0] * 3, status="certified", system=name, value=value)
    lines = page_systems.headline(rows).text.splitlines()
    assert [line.split(" | ")[2] for line in lines[3:6]] == ["8.0%", "30%", "2 of 3"]


def test_an_ingredient_earns_the_geometric_mean_of_the_ratios_of_paired_gaps():
    rows = runs("simlib", [0.02, 0.1, 0.001]) + runs("simlib", [0.04, 0.4, 0.005], without="it")
    # The ratios are 2, 4 and, since no gap counts for less than 1%, 1.
    assert "| it | 500 | 2.00 | 0.91 to 4.38 |" in page_search.ablation(rows).text


@pytest.mark.parametrize(("gain", "verdict"), [(0.15, "1 of 1"), (0.09, "0 of 1"), (0.5, "0 of 1")])
def test_the_foreseen_gain_is_compared_with_the_fall_of_the_gap(gain, verdict):
    rows = []
    for budget, gap in {200: 0.3, 500: 0.1, 1_500: 0.1}.items():
        rows += runs("simlib", [gap] * 3, budget=budget, gain=258 * gain, settled=True)
    assert f"| 20 | {verdict} | 100% |" in page_search.foresight(rows).text
