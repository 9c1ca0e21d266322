"""``simlib optimize``: search and certify the problem that a Python file defines."""

import argparse
import os
import runpy
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import simlib
from simlib._cli._results import (
    FIGURES,
    UNDECIDED,
    VIOLATED,
    check_target,
    strict_json,
    write_figure,
)

DEFAULT_BUDGET = 2_000
_STATUS = {"certified": 0, "undecided": UNDECIDED, "infeasible": VIOLATED}
_OPTIONS = ("budget", "risk", "rng", "n_jobs", "journal", "model_version", "progress", "reuse")


def add_parser(subparsers: Any) -> None:
    """Add the command and its options."""
    parser = subparsers.add_parser(
        "optimize",
        help="search and certify the problem that a Python file defines",
        description="Run simlib.optimize on the `problem` that STUDY.py defines. A dict named "
        "`optimize_options` there gives defaults for its keywords.",
        epilog="Exit status: 0 certified, 3 undecided, 4 infeasible, 1 an error in the study, "
        "2 a mistake, 130 interrupted.",
    )
    add = parser.add_argument
    add("study", type=Path, metavar="STUDY.py", help="a file that defines `problem`")
    add("--budget", type=int, metavar="N", help=f"most calls of the model ({DEFAULT_BUDGET})")
    add("--risk", type=float, metavar="P", help="bound on a false certificate (0.05)")
    add("--seed", type=int, dest="rng", metavar="N", help="default: the journal's, or a new one")
    add("--jobs", type=int, dest="n_jobs", metavar="N", help="workers, or -1 for all (1)")
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add("--journal", type=Path, metavar="FILE", help="keep replications here, and resume from it")
    add("--reuse", action="store_true", default=None, help="accept a journal of another problem")
    add("--model-version", metavar="NAME", help="refuse a journal of another version")
    add("--json", action="store_true", help="print JSON; what the study prints goes to stderr")
    add("--plot", type=Path, metavar="FILE", help="draw the result to a .png, .pdf or .svg")
    add("--quiet", action="store_false", dest="progress", default=None, help="no progress bar")


@contextmanager
def _prints_to_stderr() -> Iterator[None]:
    """Keep standard output for the JSON, also from workers and compiled libraries."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


@contextmanager
def _on_cluster(address: str) -> Iterator[None]:
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install simlib's `dask` extra") from None
    with Client(address), joblib.parallel_config(backend="dask"):
        yield


def _load(study: Path) -> tuple[Any, dict[str, Any]]:
    """Run the study as a script whose ``__main__`` block stays out."""
    sys.path.insert(0, str(study.parent))
    # Workers cannot import this name, so the study's functions are sent to them whole.
    names = runpy.run_path(str(study), run_name="simlib_study")
    problem, options = names.get("problem"), names.get("optimize_options", {})
    if not isinstance(problem, simlib.Problem):
        found = f"has {problem!r:.60}" if "problem" in names else "has none"
        raise ValueError(f"{study.name} must define problem = simlib.Problem(...), but {found}")
    if not isinstance(options, dict):
        raise TypeError(f"optimize_options must be a dict of keywords, got {options!r:.60}")
    return problem, options


def _solve(args: argparse.Namespace, study: Path) -> Any:
    given = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
        if args.json:
            stack.enter_context(_prints_to_stderr())
        problem, options = _load(study)
        if args.scheduler:
            stack.enter_context(_on_cluster(args.scheduler))
            options = options | {"n_jobs": -1}
        options = {"budget": DEFAULT_BUDGET} | options | given
        return simlib.optimize(problem, **options)


def _report_study_error(error: BaseException, study: Path) -> int:
    """Show an error in the study's own code with its traceback, and pass on all others."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [i for i, frame in enumerate(frames) if frame.filename == str(study)]
    if not own and not isinstance(error, SyntaxError | SystemExit):
        raise error
    refused = Path(frames[-1].filename).is_relative_to(Path(simlib.__file__).parent)
    if refused and isinstance(error, ValueError | TypeError):
        raise ValueError(f"{study.name}, line {frames[own[-1]].lineno}: {error}") from error
    traceback.print_exception(error, limit=own[0] - len(frames) if own else 0)
    return 1


def run(args: argparse.Namespace) -> int:
    """Optimize the study, and return the exit status."""
    if not args.study.is_file() or args.study.suffix != ".py":
        raise ValueError(f"{args.study} is not a Python file that exists")
    check_target("--plot", args.plot, FIGURES, args.study)
    study = args.study.resolve()
    try:
        result = _solve(args, study)
    except (Exception, SystemExit) as error:
        return _report_study_error(error, study)
    print(strict_json(result.to_dict()) if args.json else result)
    if args.plot:
        import matplotlib

        matplotlib.use("Agg")
        write_figure(result.plot(), args.plot)
    return 130 if result.message.startswith("Interrupted") else _STATUS[result.status]
