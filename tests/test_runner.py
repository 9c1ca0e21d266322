"""The runner that methods call. The oracle is the model, called by hand on numbered streams."""

import enum
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simlib
from simlib._running.runner import BudgetSpent, Execution, Runner


class Rule(enum.Enum):
    FIFO, LIFO = 1, 2


def scaled(x, rng):
    return {"u": rng.random() * x["k"]}


def by_hand(calls, family="search", seed=0):
    return [scaled(x, simlib.stream(seed, i, family=family))["u"] for x, i in calls]


CALL = st.tuples(st.integers(1, 4), st.sampled_from([0, 1, 2, 7, 10**6, 10**12]))


@given(rounds=st.lists(st.lists(CALL, min_size=1, max_size=12), max_size=4))
def test_rounds_come_back_in_order_and_repeats_are_paid_for_once(rounds):
    with Runner(scaled, rng=0) as runner:
        for pairs in rounds:
            calls = [({"k": k}, i) for k, i in pairs]
            assert runner.run(calls, "search")["u"].tolist() == by_hand(calls)
    distinct = sorted({pair for pairs in rounds for pair in pairs})
    assert runner.used == len(distinct)
    assert sorted(u for outputs in runner.finished() for u in outputs["u"]) == sorted(
        by_hand([({"k": k}, i) for k, i in distinct])
    )
    assert len(runner.finished()) == len({k for k, _ in distinct})


def test_a_round_beyond_the_budget_runs_nothing():
    with Runner(scaled, rng=0, budget=3) as runner:
        runner.run([({"k": 1}, 0), ({"k": 1}, 0), ({"k": 2}, 0)], "search")
        with pytest.raises(BudgetSpent):
            runner.run([({"k": 3}, 0), ({"k": 4}, 0)], "search")
        assert runner.used == 2


def test_outputs_that_come_to_be_needed_are_checked_back_to_the_first_replication():
    with Runner(lambda x, rng: {"u": rng.random(), "gap": None}, rng=0) as runner:
        runner.sample([{}], 3)
        runner.need(["u"])
        with pytest.raises(simlib.ModelError, match=r"nan for 'gap'.*\nin replication 0"):
            runner.need(["gap"])


def problem(high=4, limit=9.0, model=scaled, **variables):
    return simlib.Problem(
        model,
        variables={"k": simlib.Integer(1, high), **variables},
        maximize="u",
        subject_to=[simlib.Mean("u") <= limit],
    )


@pytest.fixture
def opened(tmp_path):
    def opened(subject, reuse=False, rng=0, **options):
        execution = Execution(journal=tmp_path / "runs.db", progress=False, reuse=reuse)
        return Runner(subject, execution, rng=rng, **options)

    return opened


SEARCHED = [({"k": 1}, 5), ({"k": 2}, 5), ({"k": 4}, 900)]


def begin(runner):
    with runner:
        assert runner.earlier().designs == []
        runner.run(SEARCHED, "search")
        runner.sample([{"k": 2}], 2, "certification")


def test_earlier_replications_within_the_new_bounds_are_free(opened):
    begin(opened(problem()))
    with opened(problem(high=3), reuse=True, budget=1) as runner:
        designs, streams, outputs = runner.earlier()
        assert [x["k"] for x in designs] == [1, 2, 2, 2]
        assert streams[:2].tolist() == [5, 5] and len(set(streams[2:])) == 2 and streams[3] < 0
        certified = by_hand([({"k": 2}, 0), ({"k": 2}, 1)], "certification")
        assert outputs["u"].tolist() == by_hand(SEARCHED[:2]) + certified
        assert runner.used == 0
        # One that is asked for again comes from the journal, as in any call that resumes.
        assert runner.run(SEARCHED[:1], "search")["u"].tolist() == by_hand(SEARCHED[:1])
        assert runner.used == 1


def test_a_resumed_call_finds_the_same_earlier_replications_whatever_was_added(opened):
    begin(opened(problem()))
    with opened(problem(limit=8), reuse=True) as runner:
        first = runner.earlier()
        runner.run([({"k": 3}, 1_000)], "search")
    with opened(problem()) as runner:
        runner.sample([{"k": 1}, {"k": 2}], 10, "search")
    with opened(problem(limit=8), reuse=True) as runner:
        np.testing.assert_equal(runner.earlier(), first)
    with opened(problem(limit=8)) as runner:
        assert runner.earlier().designs == []


def test_each_problem_gathers_evidence_on_streams_of_its_own_and_resumes_on_them(opened, tmp_path):
    def evidence(limit, n):
        with opened(problem(limit=limit), reuse=True) as runner:
            return runner.sample([{"k": 1}], n, "certification")[0]["u"].tolist()

    short = [evidence(limit, 5) for limit in (9, 8, 7)]
    long = [evidence(limit, 20) for limit in (9, 8, 7)]
    assert [values[:5] for values in long] == short and len(np.unique(long)) == 60
    table = simlib.read_journal(tmp_path / "runs.db")
    calls = [({"k": 1}, i) for i in table["replication"]]
    assert table["u"].tolist() == by_hand(calls, "certification") and len(table) == 60
    with closing(sqlite3.connect(tmp_path / "runs.db")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)


def test_an_error_of_a_later_problem_replays(opened):
    def fragile(x, rng):
        return {"u": 1 / int(rng.integers(30) if x["k"] == 3 else 1 + rng.integers(30))}

    begin(opened(problem(model=fragile)))
    with (
        pytest.raises(simlib.ModelError) as caught,
        opened(problem(limit=8, model=fragile), reuse=True) as runner,
    ):
        runner.sample([{"k": 3}], 500, "certification")
    with pytest.raises(ZeroDivisionError):
        eval(str(caught.value).splitlines()[2].strip(), {"model": fragile, "simlib": simlib})


def test_a_table_of_replications_is_reused_less_those_that_lack_a_needed_output(opened, tmp_path):
    def patchy(x, rng):
        return {"v": 1, "u": u if (u := rng.random()) < 0.5 else None}

    with pytest.warns(simlib.EstimateWarning):
        table = simlib.replicate(patchy, {"k": 2}, n=20, rng=0, journal=tmp_path / "runs.db")
    with opened(problem(model=patchy), reuse=True) as runner:
        assert runner.earlier().outputs["u"].tolist() == table["u"].dropna().tolist()


def test_earlier_designs_hold_the_problems_own_values(opened):
    variables = {"rule": simlib.Choice(list(Rule)), "staff": simlib.Integer(0, 9, size=2)}
    x = {"k": 1, "rule": Rule.LIFO, "staff": (3, 4)}
    with opened(problem(**variables)) as runner:
        runner.run([(x, 0), (x | {"rule": Rule.FIFO}, 0)], "search")
    variables["rule"] = simlib.Choice([Rule.LIFO])
    with opened(problem(**variables), reuse=True) as runner:
        assert runner.earlier().designs == [x]


def test_reuse_still_refuses_another_model_or_seed_and_needs_a_journal(opened):
    begin(opened(problem()))
    with pytest.raises(simlib.JournalError, match="another seed"):
        opened(problem(limit=8), reuse=True, rng=1)
    with pytest.raises(simlib.JournalError, match="another model"):
        opened(problem(limit=8, model=lambda x, rng: {}), reuse=True)
    with pytest.raises(simlib.JournalError, match=r"another problem.*reuse=True \(--reuse"):
        opened(problem(limit=8))
    with pytest.raises(ValueError, match="reuse needs the journal"):
        Runner(problem(), Execution(reuse=True))
