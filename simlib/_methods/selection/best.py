"""Selecting the best of a list of designs."""

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from simlib._checks import check_count, check_positive
from simlib._methods import evidence
from simlib._methods.arguments import check_problem, check_risk
from simlib._methods.selection.contest import Contest
from simlib._methods.selection.result import Ending, Selection, summarize
from simlib._problem import Design, Problem
from simlib._running.runner import BudgetSpent, Execution, Runner, design_key
from simlib._running.streams import Rng


def select_best(
    problem: Problem,
    designs: Iterable[Mapping[str, Any]] | Mapping[Any, Mapping[str, Any]],
    *,
    delta: float | None = None,
    risk: float = 0.05,
    rng: Rng = None,
    budget: int | None = None,
    pilot: int = 10,
    screen_cap: int = 5_120,
    n_jobs: int = 1,
    journal: str | os.PathLike[str] | None = None,
    model_version: str | None = None,
    progress: bool = True,
) -> Selection:
    """Select the best feasible design of a list, by dropping each as soon as it has lost.

    If the best feasible design leads the others by `delta` or more, the probability of
    selecting another, or an infeasible one, is at most `risk`. This is the procedure of Kim and
    Nelson [1]_ on common streams, with variances that are updated as replications come in [2]_,
    so the bound is asymptotic. It waits longer where differences are skewed or events are few.
    Only a design that has passed a screen with the tests of `certify` can beat another or win
    [3]_. Screen and race each get half of the risk where both are needed.

    Parameters
    ----------
    problem : Problem
    designs : sequence or mapping
        The designs, or a dict from labels to designs. A repeated design counts once, and an
        exact tie goes to the first.
    delta : float
        The smallest difference in the objective that matters, in its units. Halving it can take
        four times the replications. An objective that is a function of the design needs none.
    risk : float
        The bound on the probability of a wrong selection.
    budget : int, optional
        The most calls of the model. The procedure ends without one too.
    pilot : int
        The replications of each design before any is dropped. Raise it if rare events matter.
    screen_cap : int
        The replications after which a design's feasibility is left undecided.
    rng, n_jobs, journal, model_version, progress
        As in `replicate`.

    Returns
    -------
    Selection

    Warns
    -----
    EstimateWarning
        If the result has doubts.

    References
    ----------
    .. [1] Kim and Nelson (2001), A fully sequential procedure for indifference-zone selection
       in simulation, ACM TOMACS 11.
    .. [2] Kim and Nelson (2006), On the asymptotic validity of fully sequential selection
       procedures for steady-state simulation, Operations Research 54.
    .. [3] Andradóttir and Kim (2010), Fully sequential procedures for comparing constrained
       systems via simulation, Naval Research Logistics 57.
    """
    check_problem(problem)
    risk = check_risk(risk)
    if delta is not None:
        delta = check_positive("delta", delta)
    elif problem.simulated_objective is not None:
        raise TypeError(
            f"select_best needs delta: the smallest difference in {problem.objective_label} "
            "that matters"
        )
    pilot = check_count("pilot", pilot, 5)
    screen_cap = check_count("screen_cap", screen_cap, max(pilot, evidence.FEWEST_FOR_A_MEAN))
    labelled = _distinct(problem, designs)
    allowed = {label: x for label, x in labelled.items() if problem.allows(x)}
    ending: Ending = "finished"
    execution = Execution(n_jobs, journal, model_version, progress)
    # A race runs all its designs on a stream at once, and a screen alone takes them in turn.
    in_turn = problem.simulated_objective is None
    with Runner(problem, execution, rng=rng, budget=budget, reuse_paths=in_turn) as runner:
        entrants = list(allowed.values())
        contest = Contest(
            runner, entrants, delta=delta, risk=risk, pilot=pilot, screen_cap=screen_cap
        )
        try:
            contest.run()
        except BudgetSpent:
            ending = "budget"
        except KeyboardInterrupt:
            ending = "interrupted"
    return summarize(runner, labelled, allowed, contest, ending)


def _distinct(problem: Problem, designs: Any) -> dict[Hashable, Design]:
    single = isinstance(designs, Mapping) and designs.keys() == problem.variables.keys()
    if single or isinstance(designs, str | pd.DataFrame) or not isinstance(designs, Iterable):
        raise TypeError(f"designs must be a list of dicts, got {designs!r:.200}")
    found: dict[Hashable, tuple[Hashable, Design]] = {}
    for label, given in designs.items() if isinstance(designs, Mapping) else enumerate(designs):
        try:
            x = problem.design(given)
        except (TypeError, ValueError) as error:
            raise type(error)(f"designs[{label!r}]: {error}") from None
        found.setdefault(design_key(x), (label, x))
    if not found:
        raise ValueError("designs must hold one or more designs, got none")
    return dict(found.values())
