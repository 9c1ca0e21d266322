import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simlib import EstimateWarning, Mean
from simlib._analysis import statements
from simlib._analysis.outputs import find_outputs
from simlib._analysis.request import Request
from simlib._analysis.summary import summarize
from simlib._files.replications import Replications
from tests.tables import analyzer, ends

SAMPLE = Path(__file__).parents[1] / "examples" / "bank_outputs.csv"
BANK = pd.read_csv(SAMPLE)
THREE, FOUR, FIVE = (rows for _, rows in BANK.groupby("scenario"))
analyze = pytest.fixture(analyzer)


def analysis(table, **request):
    return summarize(find_outputs(Replications(pd.DataFrame(table), [], [])), Request(**request))


def test_json_has_the_outputs_alone_and_agrees_with_scipy(analyze):
    found, notes = analyze(FOUR, "--json", "--confidence", 0.9, "--half-width", "Wait=0.1")
    assert list(found) == ["wait", "lost"]
    assert "'replication' (a replication number)" in notes and "'scenario' (text)" in notes
    wait = found["wait"]
    assert (wait["n"], wait["mean"]) == (30, pytest.approx(FOUR["wait"].mean()))
    assert tuple(stats.ttest_1samp(FOUR["wait"], 0).confidence_interval(0.9)) == ends(wait)
    assert wait["skewness"] == pytest.approx(stats.skew(FOUR["wait"], bias=False))
    assert wait["overall_confidence"] == pytest.approx(0.8)
    needed = (stats.norm.ppf(0.95) * FOUR["wait"].std() / 0.1) ** 2
    assert wait["replications_needed"] == np.ceil(needed)


def test_joint_intervals_are_scipys_at_bonferronis_level(analyze):
    wait = analyze(FOUR, "--json", "--joint")[0]["wait"]
    assert tuple(stats.ttest_1samp(FOUR["wait"], 0).confidence_interval(0.975)) == ends(wait)
    assert wait["overall_confidence"] == 0.95


def test_an_output_of_zeros_and_ones_gets_scipys_exact_interval(analyze):
    late = analyze({"late": [0, 0, 1, 0, 0, 0, 0, 1, 0, 0]}, "--json")[0]["late"]
    assert tuple(stats.binomtest(2, 10).proportion_ci()) == ends(late)
    assert "few events" in late["doubts"][0]


def test_differences_are_scipys_welch_and_paired_intervals(analyze):
    options = ("--json", "--by", "Scenario", "--baseline", "4 tellers")
    gap = analyze(BANK, *options)[0]["wait"]["differences"]["5 tellers"]
    welch = stats.ttest_ind(FIVE["wait"], FOUR["wait"], equal_var=False)
    assert tuple(welch.confidence_interval(0.975)) == ends(gap)

    shuffled = BANK.drop(FIVE.index[0]).sample(frac=1, random_state=0)
    found, notes = analyze(shuffled, *options, "--paired")
    gap = found["wait"]["differences"]["5 tellers"]
    paired = stats.ttest_rel(FIVE["wait"][1:], FOUR["wait"][1:])
    assert tuple(paired.confidence_interval(0.975)) == ends(gap)
    assert (gap["n"], gap["verdict"]) == (29, "lower") and "1 without a partner" in notes


def test_an_empty_cell_does_not_shift_the_pairs(analyze):
    text = "plan,x\n1,1\n1,\n1,5\n1,9\nnew,2\nnew,70\nnew,6\nnew,10\n"
    found, notes = analyze(text, "--json", "--by", "plan", "--paired")
    gap = found["x"]["differences"]["new"]
    assert (gap["mean"], gap["standard_error"], found["x"]["empty_lines"]) == (1, 0, [3])
    assert "1 empty cell" in notes and "line 3" in notes


@pytest.mark.parametrize(
    ("limit", "verdict", "status"),
    [
        ("wait<=2.5", "met", 0),
        ("WAIT >= 1.9", "undecided", 3),
        ("wait<=1", "violated", 4),
        ("P(wait>5)<=0.1", "met", 0),
        ("P(wait>5)<=0.09", "undecided", 3),  # 0 of 30 leaves 1 - 0.05 ** (1 / 30) = 0.095
        ("P(wait<5)<=0.5", "violated", 4),
    ],
)
def test_verdicts_set_the_exit_status(analyze, limit, verdict, status):
    found, _ = analyze(FOUR, "--json", "--limit", limit, status=status)
    assert found["wait"]["limits"][0]["verdict"] == verdict


@pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")
def test_wrong_verdicts_on_skewed_output_stay_within_the_risk_by_a_binomial_test():
    rng, runs, names = np.random.default_rng(0), 100, ["a", "b", "c"]
    broken = {name: [Mean(name) <= 0.999] for name in names}
    wrong = naive = 0
    for _ in range(runs):
        table = pd.DataFrame(rng.exponential(size=(60, 3)), columns=names)
        found = analysis(table, confidence=0.9, constraints=broken).values()
        wrong += any(each["limits"][0]["verdict"] == "met" for each in found)
        naive += any(each["mean"] + 1.296 * each["standard_error"] <= 0.999 for each in found)
    assert stats.binomtest(wrong, runs, 0.1, alternative="greater").pvalue > 0.01
    assert stats.binomtest(naive, runs, 0.1, alternative="greater").pvalue < 0.01


def test_advice_names_each_danger_and_no_other(analyze):
    rng = np.random.default_rng(0)
    table = {
        "normal": rng.normal(10, 1, 40),
        "skewed": rng.lognormal(0, 1.5, 40),
        "series": rng.normal(size=40).cumsum() + 50,
        "fixed": np.full(40, 0.1),
        "centred": np.tile([-1.5, 1.5], 20),
    }
    found, _ = analyze(table, "--json", "--half-width", "5%")
    advice = {name: " ".join(summary["advice"]) for name, summary in found.items()}
    assert advice["normal"] == ""
    assert "tail is too heavy" in advice["skewed"] and "correlated" in advice["series"]
    assert "no spread" in advice["fixed"] and found["fixed"]["low"] == found["fixed"]["high"] == 0.1
    assert "may be zero" in advice["centred"] and found["centred"]["replications_needed"] is None


def test_the_report_warns_of_pooled_scenarios_and_unlabelled_totals(analyze):
    assert "pooled over 3 values of 'scenario'" in analyze(BANK)[0]
    assert "--skip=5" in analyze("run,x\n1,1.5\n2,2.5\n3,4\n,8\n")[0]


def test_a_column_that_is_asked_for_is_an_output_whatever_it_looks_like(analyze):
    table = {"iteration": [7, 9, 8], "run time": [3, 5, 4], "seed": [11, 52, 13]}
    assert list(analyze(table, "--json")[0]) == ["run time"]
    assert list(analyze(table, "--json", "--columns", "Iteration")[0]) == ["iteration"]


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ("x;y\n1,234;1\n2,345;5\n", [], "--decimal=','"),
        ("x,y\n01/02/2024,1\n03/02/2024,5\n", [], "--date-order='dmy'"),
        ("x\n1\noops\n3\n", [], "--missing='oops'"),
        ("x\n1\ninf\n3\n", [], "line 3"),
        ("x\n1\n", [], "only one value"),
        (FOUR, ["--limit", "wiat<=2"], "no column 'wiat'"),
        (FOUR, ["--limit", "wait<2"], "must look like"),
        (FOUR, ["--limit", "scenario<=2"], "cannot be an output"),
        (FOUR, ["--confidence", "95"], "write 0.95"),
        (FOUR, ["--half-width", "0"], "positive"),
        (FOUR, ["--paired"], "need --by"),
        (FOUR, ["--by", "wait"], "30 values in 30 replications"),
        (FOUR, ["--plot", "plot.doc"], ".png"),
        (BANK, ["--by", "scenario", "--baseline", "6"], "3 tellers"),
        (BANK.assign(day=1), ["--by", "scenario", "--paired", "day"], "line 3 repeats"),
        (FOUR.assign(replication=1), [], "they are one replication"),
        (BANK.assign(replication=1), ["--by", "scenario"], "--reduce none"),
        (FOUR, ["--reduce", "median"], "mean, last, sum, max or none"),
        (FOUR, ["--reduce", "wiat=last"], "no column 'wiat'"),
        (FOUR, ["--within", "wait=5,0"], "least value first"),
        (FOUR, ["--within", "wait=0,1"], "outside within=(0, 1)"),
        (FOUR, ["--limit", "lost/calls<=1"], "no column 'calls'"),
        ("s,x\na,1\na,2\nb,4\nb,3\nb,7\n", ["--by", "s", "--paired"], "different numbers"),
        ("s,x\na,1\na,2\n,4\n", ["--by", "s"], "empty on line 4"),
        ("s,x\na,1\na,2\nA,4\n", ["--by", "s"], "'A' has fewer than two"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(analyze, table, options, cause):
    out, err = analyze(table, *options, status=2)
    assert cause in err and err.count("\n") == 1 and not out


def test_the_input_is_never_overwritten(analyze, tmp_path):
    assert "overwrite" in analyze("x\n1\n2\n", "--table", tmp_path / "outputs.csv", status=2)[1]
    assert (tmp_path / "outputs.csv").read_text() == "x\n1\n2\n"


def test_names_stay_text_in_every_file_written(analyze, tmp_path):
    table = {"s": ["<b>", "<b>", "$\\oops$", "$\\oops$"], "=1+1 & $\\x$": [1.5, 2, 4, 3]}
    for suffix in ("csv", "tex", "html"):
        analyze(table, "--by", "s", "--table", tmp_path / f"means.{suffix}")
    written = {path.suffix: path.read_text("utf-8") for path in tmp_path.glob("means.*")}
    assert list(csv.reader(written[".csv"].splitlines()))[1][0] == "'=1+1 & $\\x$"
    assert "\\oops" not in written[".tex"] and "\\&" in written[".tex"]
    assert "<b>" not in written[".html"] and "&lt;b&gt;" in written[".html"]
    # Matplotlib would raise on these names if it took them for formulas.
    analyze(table, "--by", "s", "--plot", tmp_path / "plot.svg")
    assert "oops" in (tmp_path / "plot.svg").read_text("utf-8")


def test_percentages_are_said_to_be_shares_and_a_limit_may_be_one(analyze):
    table = {"busy": ["57%", "56%", "55%", "57%"] * 10}
    options = "--json", "--limit", "busy<=57 %", "--limit", "P(busy>57%)<=20%"
    found, notes = analyze(table, *options)
    assert "'busy' as shares" in notes
    mean, chance = found["busy"]["limits"]
    assert (mean["limit"], chance["limit"]) == ("mean busy <= 0.57", "P(busy > 0.57) <= 0.2")
    assert chance["estimate"] == 0


def test_a_file_with_a_column_for_each_replication_is_pointed_out(analyze):
    rows = "wait,1.2,1.4\ncost,100.5,120.5\n"
    assert "transpose" in analyze("metric,Rep 1,Rep 2\n" + rows)[0]
    assert "transpose" not in analyze("metric,Line 1,Line 2\n" + rows)[0]


def test_doubts_show_in_the_printout_the_json_the_table_and_a_warning(analyze, tmp_path):
    table = {"loss": [0] * 29 + [250], "wait": FOUR["wait"]}
    options = "--limit", "loss<=80"
    out, _ = analyze(table, *options, "--table", tmp_path / "means.csv")
    assert "met, in doubt" in out and "few events" in out and "by --within" in out
    assert pd.read_csv(tmp_path / "means.csv")["in doubt"].notna().tolist() == [True, False]
    found, err = analyze(table, *options, "--json")
    assert "few events" in found["loss"]["limits"][0]["doubts"][0] and found["loss"]["doubts"]
    assert found["wait"]["doubts"] == [] and "EstimateWarning: 'loss'" in err
    with pytest.warns(EstimateWarning, match="few events"):
        analysis(table)


def test_fewer_events_are_never_worse_news():
    def judged(events, within):
        flags = np.r_[np.ones(events), np.zeros(300 - events)]
        return statements.verdict(Mean("flag", within=within) <= 0.05, {"flag": flags}, 0.05)

    for within in (None, (0, 1)):
        found = [judged(events, within) for events in range(35)]
        verdicts = [("met", "undecided", "violated").index(each["verdict"]) for each in found]
        assert verdicts == sorted(verdicts) and verdicts[4] == 0 and verdicts[-1] == 2
        assert (np.diff([each["high"] for each in found]) > 0).all()
    assert not any(each["doubts"] for each in found)


def test_a_sample_on_its_limit_never_passes_and_a_range_ends_the_doubt(analyze):
    zeros = {"lost": [0] * 100}
    assert "undecided" in analyze(zeros, "--limit", "lost<=0", status=3)[0]
    assert "met, in doubt" in analyze(zeros, "--limit", "lost<=0.1")[0]
    lost = analyze(zeros, "--limit", "lost<=0.1", "--within", "Lost=0,100%", "--json")[0]["lost"]
    assert (lost["doubts"], lost["method"], lost["low"]) == ([], "betting", 0)
    # No valid bound is below the one for a flag that was never raised.
    assert 1 - 0.05 ** (1 / 100) <= lost["limits"][0]["high"] < 0.1


def test_skew_widens_the_interval_unless_a_method_is_named(analyze):
    table = {"wait": np.random.default_rng(3).permutation(stats.expon.ppf(np.arange(1, 41) / 41))}
    student = stats.ttest_1samp(table["wait"], 0).confidence_interval()
    wait = analyze(table, "--json")[0]["wait"]
    assert wait["low"] == pytest.approx(student.low) and wait["high"] > student.high + 0.03
    assert not wait["doubts"]
    wait = analyze(table, "--json", "--method", "t")[0]["wait"]
    assert tuple(student) == ends(wait) and "skewed" in wait["doubts"][0]


@pytest.mark.parametrize("paired", [False, True])
def test_unflagged_misses_of_a_skewed_difference_stay_within_the_risk(paired):
    rng, runs, truth = np.random.default_rng(0), 500, np.exp(0.5) - 1
    missed = naive = 0
    for _ in range(runs):
        values, base = rng.lognormal(0, 1, 50), rng.normal(1, 0.3, 50)
        gap = statements.difference(values, base, 0.95, paired, None)
        missed += not gap["doubts"] and not gap["low"] <= truth <= gap["high"]
        naive += abs(gap["mean"] - truth) > 2.01 * gap["standard_error"]
    assert stats.binomtest(missed, runs, 0.05, alternative="greater").pvalue > 0.01
    assert stats.binomtest(naive, runs, 0.05, alternative="greater").pvalue < 0.01


@pytest.mark.parametrize("pairing", [(), ("--paired",)])
def test_a_difference_that_rests_on_no_event_is_in_doubt_until_it_has_a_range(analyze, pairing):
    table = {"plan": ["a"] * 30 + ["b"] * 30, "cost": [0.25] * 30 + [0.5] * 30}
    options = "--by", "plan", "--json", *pairing
    assert analyze(table, *options)[0]["cost"]["differences"]["b"]["doubts"]
    gap = analyze(table, *options, "--within", "cost=0,10")[0]["cost"]["differences"]["b"]
    assert (gap["verdict"], gap["doubts"]) == ("undecided", [])


def test_a_ratio_has_the_bounds_at_which_scipys_t_test_turns(analyze):
    calls = np.tile([80, 120, 95, 105, 60, 140], 5)
    late = 0.15 * calls + np.tile([2, -2, 1, -1, 0], 6)
    found, _ = analyze({"late": late, "calls": calls}, "--json", "--limit", "Late / calls<=20%")
    [check] = found["late"]["limits"]
    assert (check["limit"], check["verdict"]) == ("late / calls <= 0.2", "met")
    assert check["estimate"] == pytest.approx(late.sum() / calls.sum())
    for bound in (check["low"], check["high"]):
        assert stats.ttest_1samp(late - bound * calls, 0).pvalue == pytest.approx(0.05)


def test_a_ratio_does_not_pass_on_a_denominator_of_zeros(analyze):
    out, _ = analyze({"late": [0] * 30, "calls": [0] * 30}, "--limit", "late/calls<=0.2", status=3)
    assert "not shown to be positive" in out


def test_a_column_with_a_slash_is_no_ratio_but_can_be_part_of_one(analyze):
    table = {"km": [1.5, 1.6, 1.4], "h": [2.5, 2.4, 2.6], "km/h": [50.5, 52, 51]}
    found, _ = analyze(table, "--json", "--limit", "km/h<=60", "--limit", "km/h/h<=60")
    assert [c["limit"] for c in found["km/h"]["limits"]] == ["mean km/h <= 60", "km/h / h <= 60"]
