"""The benchmarks still run without the peers, and their verdicts follow from their data."""

import re
from functools import partial
from importlib import import_module

import numpy as np
import pytest
from scipy import stats

import simlib
from benchmarks import __main__ as command
from benchmarks import (
    answers,
    calibration_page,
    page,
    plots,
    promise,
    records,
    speed_running,
    standings,
)
from benchmarks.systems import TUNING, sampling, system
from simlib.models import fleet

# Without Cimba the comparison of engines leaves it out, and the rest can be checked.
# The earlier search needs the repository's history.
WITHOUT_PEERS = [
    name
    for name, section in command.SECTIONS.items()
    if not section.needs_peers and name != "systems-released"
] + ["speed-engines"]


@pytest.fixture(autouse=True)
def no_shared_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(system, "CACHE", tmp_path)
    monkeypatch.setattr(records, "KEPT", tmp_path / "runs")
    for known in TUNING.values():
        for cached in ("_cache", "_judged"):
            vars(known).pop(cached, None)


@pytest.fixture
def no_pictures(monkeypatch):
    for name in ("gaps", "fleet", "solvers", "engines", "render"):
        monkeypatch.setattr(plots, name, lambda *arguments: b"")


def committed():
    return {name: records.load(records.RESULTS, name) for name in command.SECTIONS}


def test_sections_run_and_fill_the_page(tmp_path, monkeypatch):
    monkeypatch.setattr(speed_running, "BYTECODE", "")  # Use the installed bytecode.
    # Each plot is built, but drawing it takes longer than all else on the page.
    monkeypatch.setattr(plots, "render", lambda *arguments: b"")
    monkeypatch.setattr(system, "SIZES", (100,))
    monkeypatch.setattr(system, "OBJECTIVE_SIZE", 100)
    assert command.main([*WITHOUT_PEERS, "--quick", "--here", "--out", str(tmp_path)]) == 0
    found = {name: records.load(tmp_path, name) for name in WITHOUT_PEERS}
    assert all(record.rows for record in found.values())
    text = page.write(found, tmp_path).read_text(encoding="utf-8")
    # SimOpt's six, its other five, and the foreseen gain, which needs all three budgets.
    assert text.count(page.Part.text) == 3


def test_every_section_names_a_function():
    for section in command.ALL.values():
        assert callable(getattr(import_module(f"benchmarks.{section.module}"), section.function))


@pytest.mark.usefixtures("no_pictures")
def test_the_committed_page_is_what_the_committed_results_give(tmp_path):
    written = page.write(committed(), tmp_path).read_text(encoding="utf-8")
    assert written == (records.ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")


def test_the_calibration_page_is_what_the_committed_results_give(tmp_path):
    written = calibration_page.write(records.RESULTS, tmp_path).read_text(encoding="utf-8")
    assert written == calibration_page.PAGE.read_text(encoding="utf-8")


def test_the_readme_gives_the_figures_of_the_committed_results():
    text = (records.ROOT / "README.md").read_text(encoding="utf-8")
    assert page.README_BLOCK.search(text)
    assert page.readme(committed(), text) == text


def test_stale_figures_in_a_readme_are_replaced_by_the_pages():
    stale = "Before\n<!-- measured -->\n99%\n<!-- /measured -->\nAfter"
    before, block, after = re.split("<!-- /?measured -->", page.readme(committed(), stale))
    assert (before, after) == ("Before\n", "\nAfter")
    assert "*Target*" in block
    assert block in (records.ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")


def test_the_held_out_run_happens_only_when_named(capsys):
    assert not {"held-out", "systems-held-out"} & set(command.parse([]).sections)
    assert command.parse(["held-out"]).sections == ["held-out"]
    with pytest.raises(SystemExit):
        command.parse(["flete"])
    assert "no section 'flete'" in capsys.readouterr().err


def test_a_section_that_fails_leaves_its_last_results(tmp_path):
    def failing():
        yield {"cost": 2}
        raise KeyboardInterrupt

    records.save(tmp_path, "section", [{"cost": np.int64(1)}])
    with pytest.raises(KeyboardInterrupt):
        records.save(tmp_path, "section", failing())
    assert records.load(tmp_path, "section").rows == [{"cost": 1}]


def test_the_fleets_judge_agrees_with_the_reference_values():
    starved = dict(zip(fleet.PRINTED, (3, 3, 4, 5, 3, 7, 4, 3, 4, 4), strict=True))
    judge = TUNING["fleet"]
    assert [judge.judge(x) for x in (fleet.PRINTED, starved)] == [(273, True), (337, False)]
    _, (excess, _) = judge.truth(starved)
    assert 48 + excess == pytest.approx(662, abs=4 * 269 / 250**0.5)


def test_confirming_repairs_the_papers_rule_on_a_skewed_closed_form():
    # The mean loss is 10.01 / size, so sizes up to 10 are infeasible.
    problem = simlib.Problem(
        lambda x, rng: {"loss": 10.01 / x["size"] * rng.gamma(0.1, 10)},
        variables={"size": simlib.Integer(1, 40)},
        minimize=lambda x: x["size"],
        subject_to=[simlib.Mean("loss") <= 1],
    )
    designs = [{"size": size} for size in range(2, 41, 2)]
    rule, confirmed = [], []

    def trial(streams, x, n):
        return answers.Trial.of(problem, x, streams.sample(problem, x, n))

    for seed in range(40):
        common, fresh = sampling.Streams(seed), sampling.Streams(100 + seed)
        trials = [trial(common, x, 20) for x in designs]
        rule.append(answers.best_passing(trials)["size"])
        confirmed.append(answers.confirmed(trials, partial(trial, fresh), 1_600)["size"])

    def often_wrong(sizes):
        wrong = sum(size <= 10 for size in sizes)
        return stats.binomtest(wrong, len(sizes), 0.05, alternative="greater").pvalue < 0.01

    assert often_wrong(rule)
    assert not often_wrong(confirmed)
    assert np.median(confirmed) <= 16


def test_the_bound_on_a_median_gap_is_scipys():
    gaps = np.random.default_rng(0).uniform(0, 0.2, 20)
    runs = [{"value": 1 + gap, "certified": True, "feasible": True} for gap in gaps]
    bound = stats.quantile_test(gaps, alternative="greater").confidence_interval(0.95).low
    assert promise._summary(runs, 1.0)["median_at_least"] == pytest.approx(bound)


def fleet_runs(method, cost, infeasible):
    row = {"method": method, "rule": "any", "budget": 20_000, "cost": cost, "status": "certified"}
    return [row | {"feasible": seed >= infeasible} for seed in range(20)]


@pytest.mark.parametrize(
    ("ours", "peer", "met"),
    [
        ((260, 1), (263, 0), [True, True]),
        ((262, 0), (258, 2), [True, False]),
        ((260, 0), (259, 1), [False, True]),
        ((258, 2), (270, 0), [False, True]),
    ],
)
@pytest.mark.usefixtures("no_pictures")
def test_fleet_targets_count_only_methods_that_are_rarely_infeasible(ours, peer, met, tmp_path):
    part = page.fleet(fleet_runs("simlib", *ours) + fleet_runs("peer", *peer), tmp_path)
    assert [target[2] for target in part.targets] == met


def solver_runs(method, values, sense, infeasible=0):
    row = {"problem": "P", "sense": sense, "budget": 1, "method": method}
    return [row | {"objective": v, "feasible": i >= infeasible} for i, v in enumerate(values)]


@pytest.mark.parametrize("sense", ["min", "max"])
def test_verdicts_agree_with_scipys_welch_test(sense):
    rng, seen = np.random.default_rng(0), set()
    for shift in np.linspace(-3, 3, 15):
        ours, peer = rng.normal(shift, 1, 10), rng.normal(0, 2, 10)
        cheat = solver_runs("cheat", np.full(10, -99 if sense == "min" else 99), sense, 5)
        rows = solver_runs("simlib", ours, sense) + solver_runs("peer", peer, sense) + cheat
        ((_, _, verdict),) = standings.duels(rows)
        test = stats.ttest_ind(ours, peer, equal_var=False)
        ahead = (test.statistic < 0) == (sense == "min")
        assert verdict == ("level" if test.pvalue > 0.05 else "better" if ahead else "worse")
        seen.add(verdict)
    assert len(seen) == 3


@pytest.mark.parametrize(("infeasible", "verdict"), [(0, "level"), (2, "worse")])
def test_equal_answers_are_level_unless_often_infeasible(infeasible, verdict):
    rows = solver_runs("simlib", [4] * 10, "min", infeasible) + solver_runs("peer", [4] * 10, "min")
    assert standings.duels(rows)[0][2] == verdict
