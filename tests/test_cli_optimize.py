import json
import runpy
import sys
from pathlib import Path

import pytest

import simlib
from simlib._cli.main import main
from tests.processes import python

EXAMPLE = Path(__file__).parents[1] / "examples" / "bank_study.py"
STUDY = """import simlib

def model(x, rng):
    return {"wait": rng.normal(10 - x["n"], 1)}

def cost(x):
    return x["n"]

problem = simlib.Problem(
    model, variables={"n": simlib.Integer(1, 6)}, minimize=cost,
    subject_to=[simlib.Mean("wait") <= 6.5],
)
if __name__ == "__main__":
    raise SystemExit("the main block ran")
"""


@pytest.fixture
def optimize(tmp_path, capfd, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def optimize(source, *options):
        (tmp_path / "study.py").write_text(source, encoding="utf-8")
        status = main(["optimize", str(tmp_path / "study.py"), *map(str, options)])
        return status, *capfd.readouterr()

    return optimize


def test_json_is_the_result_of_the_library_call(optimize, tmp_path):
    status, out, _ = optimize(STUDY, "--budget", 500, "--seed", 4, "--risk", 0.1, "--json")
    problem = runpy.run_path(str(tmp_path / "study.py"))["problem"]
    found = json.loads(out, parse_constant=pytest.fail)
    assert found == simlib.optimize(problem, budget=500, rng=4, risk=0.1).to_dict()
    assert (status, found["x"]) == (0, {"n": 4})


@pytest.mark.parametrize(
    ("old", "new", "status", "word"),
    [
        ("", "", 0, "certified: n=4"),
        ("6.5", "4.0", 3, "undecided"),
        ("6.5", "-9", 4, "infeasible"),
        (
            '    return {"wait"',
            '    raise KeyboardInterrupt\n    return {"wait"',
            130,
            "Interrupted",
        ),
    ],
)
def test_the_exit_status_tells_the_verdicts_apart(optimize, old, new, status, word):
    found, out, _ = optimize(STUDY.replace(old, new), "--seed", 0, "--budget", 400)
    assert found == status and word in out
    assert ("In flight: {'n': " in out) == (status == 130)


def test_options_override_the_studys_own_and_a_journal_supplies_the_seed(optimize, tmp_path):
    source = STUDY + "optimize_options = {'budget': 300, 'risk': 0.2}"
    options = ("--json", "--risk", 0.1, "--journal", tmp_path / "run.sqlite")
    first = json.loads(optimize(source, *options, "--plot", tmp_path / "result.png")[1])
    assert first["risk"] == 0.1 and first["replications"] <= 300
    assert json.loads(optimize(source, *options)[1]) == first
    assert (tmp_path / "result.png").read_bytes().startswith(b"\x89PNG")


def test_the_same_seed_gives_the_same_plot_byte_for_byte(optimize, tmp_path):
    plots = [tmp_path / "first.svg", tmp_path / "second.SVG"]
    for plot in plots:
        optimize(STUDY, "--seed", 0, "--budget", 200, "--plot", plot)
    assert plots[0].read_bytes() == plots[1].read_bytes()


def test_a_loosened_limit_is_told_of_reuse_and_then_certified_on_new_streams(optimize, tmp_path):
    options = ("--budget", 300, "--seed", 0, "--json", "--journal", tmp_path / "run.sqlite")
    assert optimize(STUDY.replace("6.5", "2"), *options)[0] == 4
    before = simlib.read_journal(tmp_path / "run.sqlite")
    status, _, err = optimize(STUDY, *options)
    assert status == 2 and "--reuse" in err
    status, out, _ = optimize(STUDY, *options, "--reuse")
    assert (status, json.loads(out)["x"]) == (0, {"n": 4})
    after = simlib.read_journal(tmp_path / "run.sqlite")
    new = after.merge(before, how="left", indicator=True).query("_merge == 'left_only'")
    evidence = new.query("family != 'search'")
    assert len(evidence) and evidence.merge(before, on=["family", "replication"]).empty
    assert optimize(STUDY, *options, "--reuse")[1] == out
    assert simlib.read_journal(tmp_path / "run.sqlite").equals(after)


ROSTER = """import numpy, simlib

def model(x, rng):
    assert type(x["staff"]) is tuple
    return {"wait": rng.normal(numpy.array([8, 10]) - x["staff"], 1), "note": {"gap": None}}

problem = simlib.Problem(
    model, variables={"staff": simlib.Integer(1, 6, size=2)}, minimize=lambda x: sum(x["staff"]),
    subject_to=[simlib.Mean("wait") <= 6.5],
)
"""


def test_tuples_and_arrays_are_printed_journalled_and_resumed(optimize, tmp_path):
    options = ("--budget", 600, "--seed", 0, "--journal", tmp_path / "run.sqlite")
    status, out, _ = optimize(ROSTER, *options)
    assert status == 0 and "staff=(2, 4)" in out and "wait[1] <= 6.5" in out
    table = simlib.read_journal(tmp_path / "run.sqlite")
    assert (2, 4) in set(table["staff"]) and table["note.gap"].isna().all()
    assert json.loads(optimize(ROSTER, *options, "--json")[1])["x"] == {"staff": [2, 4]}
    assert len(simlib.read_journal(tmp_path / "run.sqlite")) == len(table)


def test_a_model_that_exits_is_an_error_of_the_study(optimize):
    status, out, err = optimize(STUDY.replace('return {"wait"', 'raise SystemExit(0)  # {"wait"'))
    assert (status, out) == (1, "") and "ModelError: the model called sys.exit(0)" in err


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("x = 1", [], "must define problem"),
        ("problem = 3", [], "but has 3"),
        (STUDY.replace("(1, 6)", "(6, 1)"), [], "study.py, line 10"),
        (STUDY.replace('Mean("wait")', 'Mean("wiat")'), [], "'wiat'"),
        (STUDY + "optimize_options = {'bugdet': 5}", [], "bugdet"),
        (STUDY, ["--budget", 0], "budget"),
        (STUDY, ["--jobs", 0], "n_jobs"),
        (STUDY, ["--journal", EXAMPLE], "not a simlib journal"),
        (STUDY, ["--plot", "no/such/folder.png"], "does not exist"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(optimize, source, options, cause):
    status, out, err = optimize(source, *options)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("10 - x", "int('ten') - x", 4),
        ('return x["n"]', "return int('ten')", 7),
        ("import simlib", "int('ten')", 1),
        ("def cost(x):", "def cost(x)", 6),
    ],
)
def test_an_error_in_the_study_keeps_its_traceback(optimize, old, new, line):
    status, _, err = optimize(STUDY.replace(old, new))
    assert status == 1 and f'study.py", line {line}' in err and "runpy" not in err


def test_workers_import_the_studys_neighbours_and_their_prints_spare_the_json(tmp_path):
    (tmp_path / "neighbour.py").write_text("def base():\n    print('busy')\n    return 10\n")
    source = "import neighbour\nprint('loading')\n" + STUDY.replace("10 -", "neighbour.base() -")
    (tmp_path / "study.py").write_text(source, encoding="utf-8")
    options = ["--json", "--jobs", 2, "--budget", 200, "--seed", 0]
    with python("-m", "simlib", "optimize", tmp_path / "study.py", *options) as process:
        out, err = process.communicate(timeout=120)
    assert json.loads(out)["x"] == {"n": 4} and "loading" in err and "busy" in err


def test_the_example_study_is_certified_and_holds_on_fresh_streams(optimize):
    status, out, _ = optimize(EXAMPLE.read_text("utf-8"), "--seed", 0, "--budget", 400, "--json")
    bank = runpy.run_path(str(EXAMPLE))["bank"]
    days = simlib.replicate(bank, json.loads(out)["x"], n=100, rng=1)
    assert status == 0 and days["wait"].mean() <= 2.5 and (days["lost"] > 0.08).mean() <= 0.1
