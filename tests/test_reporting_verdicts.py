import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell
from scipy import stats

from simlib.reporting import Report, slider
from simlib.reporting._claims import Ledger, claims
from simlib.reporting._notebooks import Notebook
from simlib.reporting._options import FORMATS, FigureOptions, to_environment
from simlib.reporting._statements import untrue_statements

MEAN = "arsham.reliability.mean"  # printed as 1.5024
MODE = "healy.buffer.mode"  # printed as (8,2,0)
NORMAL_QUANTILES = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)


def judge(rule, id, *args, as_published=True, **options):
    ledger = Ledger(as_published=as_published)
    getattr(ledger, rule)(id, *args, **options)
    return ledger.verdicts().loc[id]


@pytest.fixture
def own_style():
    plt.switch_backend("agg")
    with plt.rc_context(), pd.option_context("display.max_colwidth", 50, "display.max_rows", 60):
        yield


def test_every_published_value_can_be_read():
    assert len(claims()) == 182
    assert {type(claim.value) for claim in claims().values()} == {float, tuple, str}


@pytest.mark.parametrize("ours", [1.5023, 1.50234, 1.50236, 1.5024, 1.50244, 1.50246, -1.5024])
def test_exact_agrees_with_formatting_to_the_printed_digits(ours):
    assert (judge("exact", MEAN, ours).verdict == "exact") == (f"{ours:.4f}" == "1.5024")


def test_trailing_zeros_count_as_digits_and_slack_widens():
    id = "arsham.table1.0.50.analytic"  # printed as 1.5000
    assert judge("exact", id, 1.501).verdict == "differs"
    assert judge("exact", id, 1.501, slack=0.001).verdict == "exact"
    assert judge("exact", id, np.nan).verdict == "differs"


def test_tuples_are_judged_by_equality():
    assert judge("exact", MODE, np.array([8, 2, 0])).verdict == "exact"
    assert judge("exact", MODE, (7, 3, 0))[["ours", "verdict"]].tolist() == ["(7,3,0)", "differs"]


@pytest.mark.parametrize(("spread", "rate"), [(1, 0.01), (2, 2 * stats.norm.sf(2.5758 / 2))])
def test_random_rejects_a_true_claim_once_in_a_hundred_and_a_false_one_more(spread, rate):
    ledger, rejected = Ledger(as_published=True), 0
    for centre in np.random.default_rng(0).normal(1.5024, spread * 0.1, 1000):
        ledger.random(MEAN, centre, runs=centre + 0.1 * NORMAL_QUANTILES)
        rejected += ledger._rows[MEAN]["verdict"] == "differs"
    assert stats.binomtest(rejected, 1000, rate).pvalue > 0.001


def test_law_gives_the_normal_table_bounds_whatever_our_own_run_gave():
    row = judge("random", MEAN, 99.0, law=stats.norm(1.5, 0.01))
    assert row[["low", "high", "verdict"]].tolist() == ["1.4742", "1.5258", "consistent"]


def test_random_allows_for_the_rounding_of_the_printed_value():
    id = "arsham.table4.5.change"  # printed as 0.000
    assert judge("random", id, 0.0003, bounds=(0.0002, 0.0004)).verdict == "consistent"
    assert judge("random", id, 0.0007, bounds=(0.0006, 0.0008)).verdict == "differs"


@pytest.mark.parametrize(
    ("share", "verdict"), [(0.02, "consistent"), (0.01, "differs"), (0, "differs")]
)
def test_outcome_uses_the_smallest_set_that_holds_99_percent(share, verdict):
    shares = {(7, 3, 0): 1 - share, (8, 2, 0): share}
    assert judge("outcome", MODE, (7, 3, 0), shares=shares).verdict == verdict


def test_a_cause_is_shown_only_for_a_discrepancy():
    options = {"bounds": (0.9, None), "test": "coverage is 90% or more", "cause": "Skew"}
    passed, failed = (judge("qualitative", "framework.johnson", v, **options) for v in (0.95, 0.8))
    assert (passed.verdict, failed.verdict) == ("consistent", "differs")
    assert ("Skew" in passed.reason, "Skew" in failed.reason) == (False, True)


def test_other_inputs_get_no_verdict():
    assert judge("exact", MEAN, 1.5024, as_published=False).verdict == "none"
    assert judge("calibrated", MEAN, 1.5, note="Fitted", as_published=False).verdict == "none"


@pytest.mark.parametrize(
    ("rule", "id", "options", "message"),
    [
        ("exact", MEAN[:-1], {}, f"nearest are {MEAN}"),
        ("exact", "framework.johnson", {}, "judges a number"),
        ("random", MEAN, {}, "exactly one"),
        ("random", MEAN, {"bounds": (2, 1)}, "in that order"),
        ("random", MEAN, {"runs": [1, np.nan]}, "not a number"),
        ("outcome", MODE, {"shares": {(8, 2, 0): 40}}, "sum to 1"),
    ],
)
def test_mistakes_are_named(rule, id, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        judge(rule, id, 1.0, **options)


def fill_report():
    report = Report("01_test")
    figure, axes = report.subplots()
    axes.plot([1, 2])
    report.figure(figure, "line", caption="A line.")
    report.table(pd.DataFrame({"a": [1.0]}), "one", caption="One.")
    report.exact(MEAN, 1.5)


def test_a_report_writes_nothing_outside_the_pipeline(tmp_path, monkeypatch, own_style):
    monkeypatch.chdir(tmp_path)
    fill_report()
    assert not list(tmp_path.iterdir())


def test_figures_have_the_chosen_size_and_no_date(tmp_path, monkeypatch, own_style):
    for folder, epoch in [("a", "0"), ("b", "1000000000")]:
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        for name, value in to_environment(tmp_path / folder, FigureOptions(3, FORMATS, 50)).items():
            monkeypatch.setenv(name, value)
        fill_report()
    for suffix in FORMATS:
        first, second = (tmp_path / f / "figures" / f"01_test_line.{suffix}" for f in "ab")
        assert first.read_bytes() == second.read_bytes()
    assert plt.imread(first.with_suffix(".png")).shape[1] == 3 * 50


def test_a_figure_is_laid_out_once_and_drawn_once_for_each_format(tmp_path, monkeypatch, own_style):
    for name, value in to_environment(tmp_path, FigureOptions(3, FORMATS, 50)).items():
        monkeypatch.setenv(name, value)
    report, places = Report("01_test"), []
    figure, axes = report.subplots()
    figure.canvas.mpl_connect("draw_event", lambda _: places.append(axes.get_position().bounds))
    before = axes.get_position().bounds
    report.figure(figure, "empty", caption="Nothing.")
    assert places == [places[0]] * len(FORMATS) and places[0] != before


def test_a_headless_slider_tries_its_function_once_and_shows_nothing_of_it(capsys, own_style):
    calls, open_before = [], plt.get_fignums()

    def draw(n, law, risk=0.1):
        print("secret")
        calls.append((n, law, risk, plt.figure()))

    slider(draw, n=(1, 5, 1), law=["a", "b"], risk=(0.05, 0.5, 0.05))
    assert [call[:3] for call in calls] == [(3, "a", 0.1)]
    assert plt.get_fignums() == open_before
    assert "secret" not in capsys.readouterr().out


def test_live_controls_are_sliders_for_numbers_and_menus_for_the_rest(monkeypatch):
    shown = []
    monkeypatch.setattr("simlib.reporting._slider._has_reader", lambda: True)
    monkeypatch.setattr("simlib.reporting._slider.display", shown.append)
    slider(lambda **_: None, n=(1, 5, 1), ratio=[1, 2.5, 10], law=["a", "b"], on=[True, False])
    kinds = [type(control).__name__ for control in shown[0].children[:-1]]
    assert kinds == ["IntSlider", "SelectionSlider", "Dropdown", "Dropdown"]


def test_a_bare_zero_is_not_met_by_the_product_of_the_confidences():
    assert judge("exact", "framework.bonferroni.ten", 1 - 10 * (1 - 0.9)).verdict == "exact"
    assert judge("exact", "framework.bonferroni.ten", 0.9**10).verdict == "differs"


def test_a_reason_stays_on_one_line():
    row = judge("qualitative", "framework.johnson", 1, bounds=(0, 2), test="two\n    lines")
    assert row.reason == "Test passed: two lines."


def test_only_a_pass_is_marked_as_a_test_that_could_hardly_have_failed():
    options = {"weak": "The range is wide"}
    passed, failed = (judge("random", MEAN, 1.5, bounds=(low, 9), **options) for low in (0, 2))
    assert passed.reason.endswith("This test could hardly have failed. The range is wide.")
    assert "hardly" not in failed.reason


@pytest.mark.parametrize(
    ("text", "holds", "problem"),
    [
        ("the interval misses 19.5% of the time", True, None),
        ("the slope is -3", np.True_, None),
        ("the slope is -3", np.False_, "does not hold"),
        ("misses 18.5%", True, "does not say"),
        ("9.5% of the time", True, "does not say"),
        ("5% of the time", True, "does not say"),
        ("misses 19", True, "does not say"),
        ("3 here", True, "does not say"),
        ("only in code", True, "does not say"),
    ],
)
def test_a_stated_result_must_hold_and_be_in_the_prose(
    text, holds, problem, tmp_path, monkeypatch, own_style, capsys
):
    monkeypatch.setenv("SIMLIB_RECORD", str(tmp_path))
    Report("01_test").stated(text, holds)
    prose = "The interval misses\n**19.5%** of the time. The slope is $−3$ here."
    cells = [new_markdown_cell(prose), new_code_cell("# only in code")]
    notebook = Notebook(tmp_path / "01_test.ipynb", json.dumps({"cells": cells}).encode(), {})
    found = list(untrue_statements(notebook, tmp_path))
    assert [problem in line for line in found] == ([True] if problem else [])
    assert capsys.readouterr().out == ""
