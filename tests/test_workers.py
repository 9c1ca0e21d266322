"""Real worker processes. The oracle is the same call in one process."""

import enum
import functools
import os
import random
import signal
import threading
import time

import joblib
import numpy as np
import pytest
from joblib.externals.loky import process_executor

import simlib
from simlib._running.backends import on_joblib
from simlib._running.rows import row_runner
from tests import changes, processes
from tests.processes import python, wait_until

CELL = """
import dataclasses, functools, os, time
import simlib

@dataclasses.dataclass
class Shop:
    rate: float

    @functools.cached_property
    def mean(self):
        return 1 / self.rate

SHOP = Shop(2.0)

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

def model(x, rng):
    time.sleep(0.002)
    return {"wait": rng.exponential(factorial(x["scale"]) * SHOP.mean), "process": os.getpid()}
"""
CHECK = """
import simlib._running.dispatch
simlib._running.dispatch.DISPATCH_SECONDS = 0  # or a slow batch's last calls might run here
two, one = (simlib.replicate(model, {"scale": 3}, n=40, rng=0, n_jobs=k) for k in (2, 1))
assert one["wait"].equals(two["wait"]) and os.getpid() not in set(two["process"])
"""


@pytest.fixture
def always_in_workers(monkeypatch):
    monkeypatch.setattr("simlib._running.dispatch.DISPATCH_SECONDS", 0)


@pytest.mark.parametrize("call", [processes.replicate, processes.optimize])
@pytest.mark.parametrize("n_jobs", [3, 2])
def test_any_number_of_workers_gives_the_same_bits(call, n_jobs, always_in_workers):
    assert call(rng=3, n_jobs=n_jobs) == processes.in_one_process(call, 3)


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_joblibs_other_backends_give_the_same_bits(backend):
    with joblib.parallel_config(backend=backend):
        assert processes.replicate(rng=3, n_jobs=2) == processes.replicate(rng=3)


def test_a_model_from_a_notebook_cell_gives_the_one_worker_table():
    # Not at the top, since every new worker imports this file.
    import nbformat
    from nbclient import NotebookClient

    cells = [nbformat.v4.new_code_cell(code) for code in (CELL, CHECK + "print(len(two))")]
    notebook = NotebookClient(nbformat.v4.new_notebook(cells=cells), timeout=120).execute()
    assert notebook.cells[1].outputs[-1].text == "40\n"


def test_a_model_that_no_worker_can_import_runs_under_spawn():
    spawn = (
        "import multiprocessing; multiprocessing.set_start_method('spawn')\n"
        "from joblib.externals.loky.backend import context; context.set_start_method('spawn')\n"
    )
    with python("-c", spawn + CELL + CHECK) as process:
        assert process.wait(120) == 0, process.stderr.read()


def test_an_error_in_a_worker_keeps_its_traceback_and_replays():
    def fragile(x, rng):
        return {"ratio": 1 / int(rng.integers(20))}

    with pytest.raises(simlib.ModelError, match="ZeroDivisionError") as caught:
        simlib.replicate(fragile, {}, n=200, rng=0, n_jobs=2)
    error = caught.value
    assert "in fragile" in str(error.__cause__)
    with pytest.raises(ZeroDivisionError):
        fragile(error.x, simlib.stream(error.seed, error.replication))


def test_a_model_that_cannot_be_sent_is_refused_with_the_cure():
    lock = threading.Lock()

    def guarded(x, rng):
        with lock:
            return {"u": rng.random()}

    with pytest.raises(TypeError, match=r"cannot be sent to workers.*lock.*n_jobs=1"):
        simlib.replicate(guarded, {}, n=10, rng=0, n_jobs=2)


@pytest.mark.parametrize(
    ("source", "change"),
    [
        (changes.SOURCE, changes.set_a_setting),
        (changes.RARELY, changes.set_a_setting),
        (changes.CACHED, changes.set_a_setting),
        (changes.RARELY, changes.edit_and_reload),
        (changes.RARELY, changes.change_folder),
        (changes.RARELY, changes.set_a_variable),
        (changes.LOCKED, changes.set_a_variable),
    ],
    ids=["setting", "rare", "cached", "reload", "folder", "environment", "unsendable"],
)
def test_a_change_reaches_workers_that_are_already_running(source, change, tmp_path, monkeypatch):
    module = changes.own_module(source, tmp_path, monkeypatch)
    before = changes.table(module, n_jobs=2)
    change(module, tmp_path, monkeypatch)
    after = changes.table(module, n_jobs=2)
    assert after.equals(changes.table(module, n_jobs=1)) and not after.equals(before)


def test_an_edit_that_was_not_reloaded_does_not_reach_workers(tmp_path, monkeypatch):
    module = changes.own_module(changes.RARELY, tmp_path, monkeypatch)
    changes.edit(module, tmp_path, monkeypatch)
    assert changes.table(module, n_jobs=2).equals(changes.table(module, n_jobs=1))


@pytest.mark.parametrize("source", [changes.LOCKED, changes.IMPORTED_LATE], ids=["lock", "late"])
def test_a_setting_that_cannot_reach_workers_is_refused_and_nothing_is_kept(
    source, tmp_path, monkeypatch
):
    module = changes.own_module(source, tmp_path, monkeypatch)
    module.Settings.service = 5
    with pytest.raises(ValueError, match=r"(?s)not run the same.*'wait'.*setting.*sort.*partial"):
        simlib.replicate(module.model, {}, n=9, rng=0, n_jobs=2, journal=tmp_path / "runs.db")
    assert simlib.read_journal(tmp_path / "runs.db").empty


def test_a_model_that_works_only_when_imported_is_imported(tmp_path, monkeypatch):
    source = changes.SOURCE.replace("u * factor", 'u * ("on_file" in globals()) * globals()["K"]')
    module = changes.own_module(source + "K = 2\n", tmp_path, monkeypatch)
    assert changes.table(module, n_jobs=2).equals(changes.table(module, n_jobs=1))


@pytest.mark.parametrize("source", [changes.SEEDED_GLOBALLY, changes.SETS_UP_A_LIBRARY], ids=len)
def test_a_copied_module_works_with_the_workers_libraries(source, tmp_path, monkeypatch):
    module = changes.own_module(source, tmp_path, monkeypatch)
    assert changes.table(module, n_jobs=2).equals(changes.table(module, n_jobs=1))


@pytest.mark.parametrize("late", [False, True])
def test_a_model_may_set_a_modules_globals_from_the_design(late, tmp_path, monkeypatch):
    module = changes.own_module(changes.SET_BY_THE_MODEL, tmp_path, monkeypatch)
    finding = f"import {module.__name__} as ward" if late else "ward = module"
    names = {"module": module, "wait": module.wait}
    exec(f"def model(x, rng): {finding}; ward.BEDS = x['n']; return dict(y=wait(rng))", names)
    designs = [{"n": 1, "copy": k} for k in range(4)] + [{"n": 5, "copy": 0}]
    two, one = (simlib.compare(names["model"], designs, n=30, rng=0, n_jobs=k) for k in (2, 1))
    assert one.samples.equals(two.samples)


def test_functions_of_rows_get_the_same_protection(tmp_path, monkeypatch):
    source = changes.IMPORTED_LATE + "def scale(y):\n    return y * Settings.service\n"
    module = changes.own_module(source, tmp_path, monkeypatch)
    module.Settings.service = 5
    y = np.arange(1.0, 7)
    assert row_runner(module.scale, n_jobs=2)(y).tolist() == [5, 10, 15, 20, 25, 30]
    with pytest.raises(ValueError, match="not run the same model"):
        row_runner(lambda y: y * module.model({}, simlib.stream(0, 0))["wait"], n_jobs=2)(y)


def test_the_check_costs_one_call_outside_the_budget(tmp_path, monkeypatch, always_in_workers):
    monkeypatch.setenv("CALL_LOG", str(tmp_path / "calls"))
    monkeypatch.setenv("CALL_SECONDS", "0")
    result = simlib.certify(processes.PROBLEM, processes.DESIGN, budget=60, rng=0, n_jobs=2)
    assert (tmp_path / "calls").stat().st_size == result.replications + 1


def test_an_output_that_never_repeats_is_not_blamed_on_the_workers():
    def timed(x, rng):
        return {"u": rng.random(), "clock": time.perf_counter(), "unseeded": random.random()}

    one, two = (simlib.replicate(timed, {}, n=9, rng=0, n_jobs=k) for k in (1, 2))
    assert one["u"].equals(two["u"])


class Rule(enum.Enum):
    FIFO, LIFO = 1, 2


def halve(value):
    return value / 2


def test_a_designs_objects_are_those_that_the_model_knows():
    def model(x, rng):
        return {"y": rng.random() + (x["rule"] is Rule.LIFO) + 2 * (x["then"] is halve)}

    designs = [{"rule": rule, "then": then} for rule in Rule for then in (abs, halve)]
    one, two = (simlib.compare(model, designs, n=30, rng=0, n_jobs=k).samples for k in (1, 2))
    assert one.equals(two)


def test_a_large_array_is_as_writable_in_workers_as_numba_needs():
    def last(values):
        assert values.flags.writeable  # as the signature float64[:] demands
        return values[-1]

    def model(x, rng, demand):
        return {"y": rng.random() + last(demand) + last(x["prices"])}

    bound, x = functools.partial(model, demand=np.ones(200_000)), {"prices": np.ones(200_000)}
    one, two = (simlib.replicate(bound, x, n=4, rng=0, n_jobs=k) for k in (1, 2))
    assert one.equals(two)


def test_a_model_that_exits_in_a_worker_is_an_error():
    def leaves(x, rng):
        raise SystemExit(0)

    with pytest.raises(simlib.ModelError, match=r"called sys.exit\(0\)"):
        simlib.replicate(leaves, {}, n=9, rng=0, n_jobs=2)


def test_a_worker_that_dies_names_its_design_and_the_next_call_works():
    def model(x, rng):
        return os._exit(1) if x["beds"] == 3 else {"u": rng.random()}

    with pytest.raises(ChildProcessError, match=r"worker process died.*In flight:.*'beds': 3"):
        simlib.compare(model, [{"beds": 2}, {"beds": 3}], n=10, rng=0, n_jobs=2)
    assert processes.replicate(rng=3, n_jobs=2) == processes.replicate(rng=3)


STUCK = """
import pathlib, signal, sys, time, simlib
signal.signal(signal.SIGINT, signal.default_int_handler)
mark = pathlib.Path(sys.argv[1])

def model(x, rng):
    if x["beds"] == 3:
        mark.touch()
        time.sleep(600)
    return {"u": rng.random()}

simlib.compare(model, [{"beds": 2}, {"beds": 3}], n=2, rng=0, n_jobs=2)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_names_the_design_that_never_returns(tmp_path):
    with python("-c", STUCK, tmp_path / "stuck") as process:
        wait_until((tmp_path / "stuck").exists)
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=120)
    assert "{'beds': 3} from replication 0" in err.partition("In flight:")[2]


def test_jobs_that_end_early_leave_no_traceback_from_joblibs_thread(monkeypatch):
    manager = process_executor._ExecutorManagerThread
    shut_down, failures = manager.flag_executor_shutting_down, []

    def with_a_job_just_handed_in(self):
        shut_down(self)
        if self.executor_flags.kill_workers:
            self.work_ids_queue.put(-1)

    monkeypatch.setattr(manager, "flag_executor_shutting_down", with_a_job_just_handed_in)
    monkeypatch.setattr(threading, "excepthook", failures.append)
    backend = joblib.parallel.get_active_backend()[0]
    with pytest.raises(ZeroDivisionError):
        list(on_joblib(backend, lambda job: 1 / job, iter([1, 0]), 2))
    assert not failures and threading.excepthook == failures.append
