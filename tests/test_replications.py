"""What a replication is, in the layouts that simulators write. pandas and SciPy are the oracle."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from simlib import TableError, read_table
from simlib._files.sweeps import is_swept
from tests.tables import analyzer, ends

analyze = pytest.fixture(analyzer)


def fresh():
    """A stream for each use, so that no test's data depend on which tests ran before it."""
    return np.random.default_rng(0)


def student(values):
    return tuple(stats.ttest_1samp(values, 0).confidence_interval())


def grid(**levels):
    return pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)


def with_waits(table, *replication):
    """Add waits that differ much between replications, and little within one."""
    number = table.groupby(list(replication)).ngroup()
    rng = fresh()
    level = rng.uniform(2, 7, number.max() + 1)[number]
    return table.assign(wait=(level + rng.normal(0, 0.3, len(table))).round(3))


STEPS = with_waits(grid(scenario=["a", "b"], step=range(10), run=[1, 2, 3, 4]), "scenario", "run")
LOG = with_waits(grid(replication=[1, 2, 3, 4], customer_id=range(10)), "replication").iloc[3:]
MEANS = LOG.groupby("replication")["wait"].mean()
WIDE = pd.DataFrame(fresh().normal([4, 300], [1, 9], (6, 2)), columns=["wait", "served"])
WIDE.insert(0, "repetition", range(6))
LONG = WIDE.melt("repetition", var_name="metric").sort_values("repetition", kind="stable")
NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"shop.nlogo"\n"trial"\n'
    '"03/14/2025 10:00:00:000 +0000"\n"min-pxcor","max-pxcor","min-pycor","max-pycor"\n'
    '"-16","16","-16","16"\n'
)


def test_time_steps_are_not_replications(analyze):
    wait = analyze(STEPS, "--by", "scenario", "--columns", "wait", "--json")[0]["wait"]
    means = STEPS.groupby(["scenario", "run"])["wait"].mean()
    welch = stats.ttest_ind(means["b"], means["a"], equal_var=False).confidence_interval()
    assert (wait["scenarios"]["a"]["n"], wait["reduction"]) == (4, "mean")
    assert tuple(welch) == ends(wait["differences"]["b"])
    wait = analyze(STEPS, "--by", "scenario", "--paired", "--json")[0]["wait"]
    assert student(means["b"] - means["a"]) == ends(wait["differences"]["b"])


def test_customers_are_not_replications(analyze):
    limit = f"wait<={MEANS.mean() + MEANS.sem()}"
    found, notes = analyze(LOG, "--limit", limit, "--json", status=3)
    assert list(found) == ["wait"] and student(MEANS) == ends(found["wait"])
    assert "37 rows are 4 replications; each gives the mean of 'wait'" in notes
    found, notes = analyze(LOG, "--limit", limit, "--json", "--reduce", "none")
    assert found["wait"]["n"] == 37 and "'replication' repeat" in found["wait"]["doubts"][0]


@pytest.mark.parametrize(
    "options",
    [
        ["--columns", "replication", "wait"],
        ["--columns", "customer_id", "wait"],
        ["--text", "replication"],
        ["--joint", "--half-width", "1", "--method", "hall"],
        ["--within", "wait=0,10"],
    ],
    ids=" ".join,
)
def test_no_option_brings_the_rows_back(analyze, options):
    found, notes = analyze(LOG, "--json", *options)
    assert (found["wait"]["n"], found["wait"]["mean"]) == (4, pytest.approx(MEANS.mean()))
    assert "are 4 replications" in notes


def test_the_table_and_the_plot_show_replications(analyze, tmp_path):
    analyze(LOG, "--table", tmp_path / "means.csv", "--plot", tmp_path / "plot.svg")
    row = pd.read_csv(tmp_path / "means.csv").iloc[0]
    assert (row["n"], row["per replication"]) == (4, "mean of rows")
    assert "mean of a replication" in (tmp_path / "plot.svg").read_text("utf-8")


@pytest.mark.parametrize(
    "name",
    [
        *("Run", "run_id", "RunId", "[run number]", "Rep #", "sim_run", "trial", "episode", "seed"),
        *("Repl. No.", "Replication (#)", "iRun", "rep_i", "run_name", "Scenario Run", "mc_iter"),
    ],
)
def test_replications_are_numbered_under_many_names(analyze, name):
    table = LOG.rename(columns={"replication": name}).sample(frac=1, random_state=0)
    assert student(MEANS) == ends(analyze(table, "--json")[0]["wait"])


def test_replications_may_have_names_unless_those_are_the_scenarios(analyze):
    table = LOG.assign(replication=LOG["replication"].map(dict(enumerate("_ABCD"))))
    assert student(MEANS) == ends(analyze(table, "--json")[0]["wait"])
    assert analyze(table, "--json", "--by", "replication")[0]["wait"]["scenarios"]["B"]["n"] == 10


def test_trials_need_not_count_from_one(analyze):
    table = LOG.assign(replication=LOG["replication"] + 100)
    table = table.rename(columns={"replication": "trial"})
    assert student(MEANS) == ends(analyze(table, "--json")[0]["wait"])


def test_rows_without_a_known_number_are_in_doubt_until_it_is_named(analyze):
    table = LOG.rename(columns={"replication": "world"})
    assert "--replication" in analyze(table, "--json")[0]["wait"]["doubts"][0]
    assert student(MEANS) == ends(analyze(table, "--json", "--replication", "World")[0]["wait"])


@pytest.mark.parametrize("way", ["mean", "last", "sum", "max"])
def test_each_reduction_is_that_of_pandas_from_python_too(analyze, tmp_path, way):
    expected = STEPS.groupby(["scenario", "run"])["wait"].agg(way)
    shuffled = STEPS.sample(frac=1, random_state=0)
    wait = analyze(shuffled, "--by", "scenario", "--reduce", way, "--json")[0]["wait"]
    assert student(expected["a"]) == ends(wait["scenarios"]["a"])
    table = read_table(tmp_path / "outputs.csv", reduce=way)
    assert list(table) == ["scenario", "run", "wait"] and len(table.attrs["lines"]) == 8
    found = table.set_index(["scenario", "run"])["wait"].sort_index()
    pd.testing.assert_series_equal(found, expected)


def test_a_running_total_is_not_averaged_unasked(analyze, tmp_path):
    table = LOG.assign(served=LOG.groupby("replication")["wait"].cumsum())
    assert "--reduce last" in analyze(table, "--limit", "served<=30", status=2)[1]
    found, notes = analyze(table, "--json")
    assert list(found) == ["wait"] and "'served' (only rises" in notes
    assert "running total" in analyze(table, "--reduce", "mean")[0]
    found, _ = analyze(table, "--json", "--reduce", "served=last")
    assert student(LOG.groupby("replication")["wait"].sum()) == ends(found["served"])
    assert student(MEANS) == ends(found["wait"])
    table = read_table(tmp_path / "outputs.csv", reduce={"Served": "last"})
    assert table["served"].mean() == pytest.approx(found["served"]["mean"])


def test_a_ratio_of_rows_is_a_ratio_of_totals(analyze):
    table = LOG.assign(late=(LOG["wait"] > MEANS[1]).astype(int), calls=1)
    found, notes = analyze(
        table, "--json", "--limit", "late/calls<=0.5", "--columns", "wait", status=3
    )
    assert found["late"]["limits"][0]["estimate"] == pytest.approx(table["late"].mean())
    assert "divides the sums" in notes
    assert "not the share of rows" in analyze(table, "--limit", "P(wait>99)<=0.9")[0]


def test_kinds_of_customer_do_not_multiply_the_replications(analyze):
    table = LOG.assign(priority=fresh().choice(["high", "low"], len(LOG)))
    found, notes = analyze(table, "--json")
    assert found["wait"]["n"] == 4 and "--by priority" in notes
    [doubt] = found["wait"]["doubts"]
    assert doubt.startswith("4 replications are too few")


def test_logs_of_several_settings_that_number_their_replications_alike(analyze):
    table = with_waits(grid(nurses=[2, 3], run=range(4), patient=range(9)), "nurses", "run")
    table = table.drop([3, 20, 21, 50])
    found, _ = analyze(table, "--json")
    assert list(found) == ["wait"] and "--by nurses" in found["wait"]["doubts"][0]
    means = table.groupby(["nurses", "run"])["wait"].mean()
    wait = analyze(table, "--by", "nurses", "--json")[0]["wait"]
    assert student(means[3]) == ends(wait["scenarios"]["3"])


def test_a_mesa_batch_is_paired_by_its_iterations(analyze):
    table = grid(density=[0.5, 0.8], iteration=range(4), Step=range(3), AgentID=range(2))
    table.insert(0, "RunId", table.index // 6)
    table = with_waits(table, "RunId")
    means = table.groupby(["density", "iteration"])["wait"].mean()
    found, _ = analyze(table, "--by", "density", "--paired", "--json")
    assert list(found) == ["wait"]
    assert student(means[0.8] - means[0.5]) == ends(found["wait"]["differences"]["0.8"])
    assert "--by density" in analyze(table, "--json")[0]["wait"]["doubts"][0]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (LONG, ["--columns", "value"]),
        (LONG.sample(frac=1, random_state=1), []),
        (LONG.drop(columns="repetition"), []),
        (LONG.drop(columns="repetition").rename(columns={"metric": "name"}), []),
        (LONG.set_axis(["run", "KPI", "estimate"], axis=1), []),
        (LONG.set_axis(["run", "what", "value"], axis=1), []),
        (LONG.set_axis(["run", "what", "amount"], axis=1), ["--names-from", "what"]),
        (LONG.rename(columns={"value": "mean"}).assign(sd=LONG["value"] / 7), []),
        (LONG.set_axis(["run", "Data Item", "Average"], axis=1).assign(max=LONG["value"] * 2), []),
        (LONG.assign(unit=["min", "people"] * 6), []),
        (pd.concat([LONG.assign(step=s, value=LONG["value"] + s % 3 - 1) for s in (2, 3, 4)]), []),
    ],
)
def test_long_format_gives_an_output_for_each_metric(analyze, table, options):
    found, _ = analyze(table, "--json", *options)
    assert sorted(found) == ["served", "wait"]
    for name, summary in found.items():
        assert student(WIDE[name]) == ends(summary)
        assert "pooled" not in str(summary["doubts"])


def test_long_format_takes_constraints_and_scenarios_and_reads_from_python(analyze, tmp_path):
    table = pd.concat([LONG.assign(plan="old"), LONG.assign(plan="new", value=LONG["value"] + 1)])
    found, _ = analyze(table, "--by", "plan", "--paired", "--limit", "wait<=9", "--json")
    assert found["served"]["differences"]["new"]["mean"] == pytest.approx(1)
    assert "'wait', 'served'" in analyze(table, "--limit", "value<=9", status=2)[1]
    analyze(LONG)
    pd.testing.assert_frame_equal(read_table(tmp_path / "outputs.csv", reduce="mean"), WIDE)


def test_long_format_keeps_a_sweep_with_its_values_and_names_empty_cells(analyze):
    wide = with_waits(grid(servers=[2, 4], run=range(4)), "servers", "run").assign(served=range(8))
    table = wide.melt(["servers", "run"], var_name="kpi").sample(frac=1, random_state=0)
    table = table.assign(id=range(16)).reset_index(drop=True)
    assert "--by servers" in analyze(table, "--json")[0]["wait"]["doubts"][0]
    gone = table.index[table["kpi"] == "served"][0]
    table.loc[gone, "value"] = np.nan
    found, _ = analyze(table, "--by", "servers", "--json")
    assert student(wide["wait"][4:]) == ends(found["wait"]["scenarios"]["4"])
    assert (found["wait"]["empty_lines"], found["served"]["empty_lines"]) == ([], [gone + 2])


def test_rows_that_may_be_metrics_or_scenarios_are_in_doubt(analyze):
    table = LONG.set_axis(["run", "what", "amount"], axis=1)
    assert "--by what" in analyze(table, "--json")[0]["amount"]["doubts"][0]


SWEEP = pd.DataFrame({"run": range(1, 19), "servers": [2, 4, 6] * 6})
SWEEP["wait"] = 18 / SWEEP["servers"] + fresh().normal(0, 0.3, 18)
SWEEPS = {
    "in turn": SWEEP,
    "in blocks": SWEEP.sort_values("servers").assign(run=range(18)),
    "as they ended": SWEEP.sample(frac=1, random_state=0),
    "shuffled without numbers": SWEEP.sample(frac=1, random_state=0).drop(columns="run"),
    "in unequal blocks": SWEEP.drop([0, 3, 6, 9]).sort_values("servers").assign(run=range(14)),
    "one failed": SWEEP.drop(7),
    "numbered within each": SWEEP.assign(run=SWEEP.index // 3),
    "numbered within each, and one failed": SWEEP.assign(run=SWEEP.index // 3).drop(7),
    "last column": SWEEP[["run", "wait", "servers"]],
}


@pytest.mark.parametrize("table", SWEEPS.values(), ids=SWEEPS)
def test_a_swept_parameter_is_no_output_and_is_named(analyze, table):
    found, _ = analyze(table, "--json")
    assert list(found) == ["wait"] and "--by servers" in found["wait"]["doubts"][0]
    assert "--by servers" in analyze(table, "--columns", "wait", "servers")[0]
    wait = analyze(table, "--by", "servers", "--json")[0]["wait"]
    assert student(table["wait"][table["servers"] == 4]) == ends(wait["scenarios"]["4"])
    assert "pooled" not in str(wait["doubts"])


def test_a_second_parameter_is_named_too(analyze):
    table = grid(servers=[2, 4], rate=[0.5, 0.9], n=range(3)).drop(columns="n")
    table["wait"] = fresh().normal(5, 1, 12)
    assert "--by rate" in analyze(table, "--by", "servers")[0]
    wait = analyze(table, "--by", "servers", "--by", "rate", "--json")[0]["wait"]
    assert student(table["wait"][-3:]) == ends(wait["scenarios"]["servers=4, rate=0.9"])


@pytest.mark.parametrize(
    ("others", "options", "outputs"),
    [
        ({"plan": list("aaabbb"), "servers": [2, 2, 2, 4, 4, 4]}, ["--by", "plan"], ["servers"]),
        ({"steps": 500}, [], ["steps"]),
        ({"sample": [41, 57, 41, 50, 57, 44]}, [], ["sample"]),
        ({"iteration": [7, 5, 7, 8, 5, 6]}, [], []),
        ({"1h": WIDE["served"], "8h": WIDE["served"]}, [], ["1h", "8h"]),
        ({"review": ["5 min", "10 min", "continuous"] * 2}, [], []),
        ({"name": ["Ann", "Bo"] * 3}, [], []),
        ({"servers": ["1", "2", "all"] * 2}, ["--by", "servers"], []),
        ({"mode": ["walk", "run", *"abcd"], "laps": [4, 1, 7, 2, 9, 3]}, [], ["laps"]),
    ],
)
def test_a_plain_table_that_resembles_another_layout_keeps_its_outputs(
    analyze, others, options, outputs
):
    table = pd.DataFrame(others | {"wait": [4.5, 5.0, 3.1, 6.2, 4.4, 5.8]})
    found, _ = analyze(table, "--json", *options)
    assert list(found) == [*outputs, "wait"] and found["wait"]["n"] == 6


def test_counts_and_flags_are_rarely_taken_for_settings():
    rng, taken = np.random.default_rng(0), 0
    for n in [6, 8, 10, 20, 50] * 40:
        wait = pd.Series(rng.normal(size=n))
        for column in (pd.Series(rng.poisson(np.exp(wait / 2))), (wait > 0).astype(int)):
            taken += is_swept(column, pd.DataFrame(), wait.to_frame())
    assert taken <= 4


def test_rows_without_a_replication_number_are_summaries(analyze, tmp_path):
    text = (
        "Scenario\tReplication\t[Queue].Time\t\n1\t1\t8.3\t\n1\t2\t8.1\t\n1\t3\t6.4\t\n"
        "1\t\t7.6\t0.94\n2\t1\t5.1\t\n2\t2\t4.2\t\n2\t3\t4.5\t\n2\t\t4.6\t0.47\n"
    )
    found, notes = analyze(text, "--by", "scenario", "--columns", "[queue].time", "--json")
    assert student([8.3, 8.1, 6.4]) == ends(found["[queue].time"]["scenarios"]["1"])
    assert "left out lines 5, 9" in notes
    assert list(read_table(tmp_path / "outputs.csv", reduce="mean").attrs["lines"])[2:4] == [4, 6]
    assert "too many" in analyze("run,x\n1,1\n,2\n,4\n2,3\n,5\n,1\n", status=2)[1]


@pytest.mark.parametrize("label", ["Total", "Mean", "average", "All"])
def test_summaries_among_scenarios_are_named(analyze, label):
    text = f"plan,wait\na,1.5\na,2.5\na,2.1\n{label},6.1\nb,3.5\nb,4.0\nb,3.1\n{label},10.6\n"
    assert "--skip=5,9" in analyze(text, "--by", "plan", status=2)[1]
    assert "--skip=5,9" in analyze(text, status=2)[1]
    assert analyze(text, "--by", "plan", "--skip", "5,9", "--json")[0]["wait"]["n"] == 6
    assert "lines 5, 9 is read as data" in analyze(text, "--by", "plan", "--text", "plan")[0]


def test_a_whole_block_of_statistics_is_named_at_once(analyze):
    waits = pd.DataFrame({"wait": [4.1, 4.5, 3.9, 4.8, 4.4]}, index=list("abcde"))
    described = pd.concat([waits, waits.describe()]).to_csv()
    assert "--skip=7,8,9,10,11,12,13,14 " in analyze(described, status=2)[1]
    assert "--skip=7,8 " in analyze(waits.to_csv() + "Mean,4.34\n95% CI,0.43\n", status=2)[1]
    assert analyze("load,wait\n25%,1.5\n50%,2.5\n75%,6.1\n", "--json")[0]["wait"]["n"] == 3


def test_the_customers_in_ciws_records_are_not_taken_for_scenarios(analyze):
    log = grid(run=range(4), id_number=range(10))
    log["wait"] = fresh().exponential(size=40)
    found, notes = analyze(log, "--json")
    assert student(log.groupby("run")["wait"].mean()) == ends(found["wait"])
    assert "pooled" not in notes


def test_a_column_called_name_holds_the_metrics_before_any_other_label(analyze):
    scalars = grid(run=range(5), module=["q1", "q2"], name=["delay", "drops"])
    scalars["value"] = fresh().normal([3, 50] * 10)
    delays = scalars.query("module == 'q2' and name == 'delay'")["value"]
    assert "--by module" in analyze(scalars)[0]
    found = analyze(scalars, "--by", "module", "--method", "t", "--json")[0]
    assert student(delays) == ends(found["delay"]["scenarios"]["q2"])


def test_a_replication_number_of_an_unknown_name_is_pointed_out(analyze):
    log = LOG.rename(columns={"replication": "lauf"}).drop(columns="customer_id")
    assert "--replication='lauf'" in analyze(log)[0]
    assert student(MEANS) == ends(analyze(log, "--replication", "lauf", "--json")[0]["wait"])


def test_a_scenario_may_be_called_total(analyze):
    text = "recall,cost\npartial,1.5\npartial,2.5\ntotal,6.1\ntotal,7.3\n"
    assert "total" in analyze(text, "--by", "recall", "--json")[0]["cost"]["scenarios"]


COPIES = grid(scenario=["a", "b"], iteration=range(5)).assign(seed=42, wait=[4.2] * 5 + [4.3] * 5)


@pytest.mark.parametrize(
    "table",
    [
        COPIES,
        COPIES.drop(columns="iteration"),
        COPIES.assign(seed=[1] * 5 + [2] * 5),
        pd.concat([COPIES.assign(step=s, wait=COPIES["wait"] + s % 2) for s in range(3)]),
    ],
)
def test_copies_of_one_replication_get_no_verdict(analyze, table):
    out, err = analyze(table, "--by", "scenario", status=2)
    assert "copies of one" in err and not out


def test_copies_that_differ_in_their_running_time_get_no_verdict(analyze):
    table = COPIES.assign(elapsed=fresh().normal(9, 1, 10))
    wait = analyze(table, "--by", "scenario", "--limit", "wait<=9", "--json", status=3)[0]["wait"]
    assert wait["differences"]["b"]["verdict"] == "undecided" and "copies" in wait["doubts"][0]


def test_a_replication_that_ran_twice_counts_once_and_a_master_seed_is_noted(analyze):
    table = WIDE.assign(seed=range(10, 16))
    twice = pd.concat([table, table[:2].assign(repetition=[6, 7])])
    found, notes = analyze(twice, "--json")
    assert student(WIDE["wait"]) == ends(found["wait"]) and "lines 8, 9: copies" in notes
    found, notes = analyze(WIDE.assign(seed=42), "--json", "--limit", "wait<=9")
    assert found["wait"]["n"] == 6 and "share the seed 42" in notes


def test_joined_files_that_number_alike_stay_apart_by_their_seeds(analyze):
    table = WIDE.assign(repetition=[0, 1, 2] * 2, seed=range(6))
    assert student(WIDE["wait"]) == ends(analyze(table, "--json")[0]["wait"])


@pytest.mark.parametrize("more", [0, 2])
def test_netlogos_table_form_is_read_under_its_settings(analyze, more):
    table = pd.DataFrame({"[run number]": range(1, 9), "servers": [2] * 4 + [4] * 4, "[step]": 100})
    for name in ["mean-wait", "m0", "m1"][: 1 + more]:
        table[name] = np.random.default_rng(table.shape[1]).normal(5, 1, 8)
    found, _ = analyze(NETLOGO + table.to_csv(index=False, quoting=1), "--by", "servers", "--json")
    assert list(found) == list(table)[3:]
    assert student(table["mean-wait"][:4]) == ends(found["mean-wait"]["scenarios"]["2"])


def test_netlogos_parameters_are_known_by_their_place(analyze):
    rows = '"[run number]","servers","[step]","lost"\n1,2,9,0\n2,2,9,0\n3,4,9,1\n4,5,9,1\n'
    found, _ = analyze(NETLOGO + rows, "--json")
    assert list(found) == ["lost"] and "--by servers" in found["lost"]["doubts"][0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            NETLOGO + '"[run number]","1","2","3"\n"[steps]","100","100","100"\n\n'
            '"[initial & final values]","wait","wait","wait"\n,"4.1","5.3","4.7"\n',
            "export the table form",
        ),
        ("Replication;1;2;3\nwait;4,1;5,3;4,7\n", "transpose"),
        (
            "    ARENA Simulation Results\n\n"
            + "Summary for Replication 1 of 3\n\nReplication ended at time   : 480.0 Minutes\n\n"
            "Identifier     Average   Half Width  Minimum\n______\n\n"
            "Job.WaitTime   4.1     (Insuf)     .00000\n\n" * 3,
            "a report, not a table",
        ),
        (
            "Results of Monday, May 5\nMean wait: 4.1 min\nServed = 300\nUse of the teller: 0.8\n",
            "a report, not a table",
        ),
    ],
    ids=["netlogo spreadsheet", "sideways", "arena", "printed"],
)
def test_what_is_no_table_of_replications_is_said_to_be_none(analyze, text, cause):
    assert cause in analyze(text, status=2)[1]


def in_a_workbook(cells):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("run", "wait"), *enumerate(cells, 1)]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "cells",
    [
        ["00:05:30", "0:04:10.5", "25:00:00"],
        ["0 days 00:05:30", "0:04:10,5", "1 day, 1:00:00"],
        ["PT5M30S", "PT4M10.5S", "P1DT1H"],
        ["5m 30s", "250.5 s", "25h"],
        ["5.5 min", "4 minutes 10.5 seconds", "1 day 1 hour"],
        ["5.5 Mins", "250 secs 500ms", "1d 1hrs"],
        ["0.00:05:30", "00:04:10.5000000", "1.01:00:00"],
        ["5.5m", "250.5 Second", "1.0 days 60 min"],
        [datetime.time(0, 5, 30), datetime.time(0, 4, 10, 500_000), datetime.timedelta(hours=25)],
    ],
    ids=lambda cells: str(cells[0]),
)
def test_durations_are_seconds(analyze, tmp_path, cells):
    is_text = isinstance(cells[0], str)
    table = {"run": [1, 2, 3], "wait": cells} if is_text else in_a_workbook(cells)
    assert "'wait' as seconds" in analyze(table, "--limit", "wait<=360", status=3)[0]
    path = tmp_path / "outputs.csv"
    assert read_table(path, durations=True)["wait"].tolist() == [330, 250.5, 90_000]
    assert read_table(path)["wait"].dtype.kind == "O"


def test_times_of_unknown_unit_are_not_guessed(analyze):
    assert "h:mm:ss" in analyze("wait\n5:30\n4:10\n", status=2)[1]
    assert "h:mm:ss" in analyze("wait,x\n5:30,1\n4:10,3\n", "--columns", "wait", status=2)[1]
    assert "(text)" in analyze("run,length\n1,5 m\n2,4 m\n", status=2)[1]
    assert "(text)" in analyze("run,grid\n1,2d\n2,3d\n", status=2)[1]
    assert "out of range" in analyze("wait\n2 days\n999999999 days\n", status=2)[1]
    assert "not a duration" in analyze("wait\n0:05:30\n0:04:10\n4:10\n", status=2)[1]


def test_a_separate_accent_does_not_split_a_replication(analyze):
    text = "plan,run,wait\ncafé,1,2\ncafe\u0301,1,4\ncafé,2,5\ncafé,2,7\nb,1,1\nb,2,3\n"
    found = analyze(text, "--by", "plan", "--json")[0]["wait"]["scenarios"]
    assert student([3, 6]) == ends(found["café"])


def test_a_no_break_space_does_not_split_a_scenario(analyze):
    text = "plan,x\n4 tellers,1\n4\u00a0tellers,2\n4  tellers,4\nnew,3\nnew,5\n"
    found, _ = analyze(text, "--by", "plan", "--baseline", "4\u00a0tellers", "--json")
    assert found["x"]["scenarios"]["4 tellers"]["n"] == 3


@pytest.mark.parametrize("units", ["-,-,-", "-,-,[min]", ",,(min)", "---,---,---"])
def test_a_row_of_units_gets_a_note(analyze, units):
    out, _ = analyze(f"plan,run,wait\n{units}\na,1,1.5\na,2,2.5\nb,1,3\nb,2,5\n", "--by", "plan")
    assert "left out line 2: units" in out


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"reduce": "median"}, ValueError, "one of 'mean'"),
        ({"reduce": True}, TypeError, "reduce must"),
        ({"reduce": {"wiat": "sum"}}, TableError, "no column 'wiat'"),
        ({"replication": "replication"}, ValueError, "need reduce"),
    ],
)
def test_a_mistaken_keyword_is_named(tmp_path, options, error, cause):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(error, match=cause):
        read_table(tmp_path / "log.csv", **options)
