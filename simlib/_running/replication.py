"""Independent replications of one design."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simlib._checks import EstimateWarning, check_count, warn_caller
from simlib._problem import Design, Model
from simlib._running.outputs import listed
from simlib._running.runner import Execution, RandomnessWarning, Runner, check_model
from simlib._running.streams import Rng

# Fewer replications than this are often all alike by chance.
FEWEST_ALIKE = 5


def plain_design(x: Mapping[str, Any]) -> Design:
    """Return a design that has no `Problem` to check it, with NumPy's numbers made plain."""
    if not isinstance(x, Mapping):
        raise TypeError(f'a design must be a dict such as {{"tellers": 3}}, got {x!r}')
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in x.items()}


def replicate(
    model: Model,
    x: Mapping[str, Any],
    *,
    n: int,
    rng: Rng = None,
    n_jobs: int = 1,
    journal: str | os.PathLike[str] | None = None,
    model_version: str | None = None,
    first: int = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Run independent replications of a design.

    Replication i gets the same stream whatever the design, so two calls with one seed are on
    common random numbers (Law and Kelton, 1991).

    Parameters
    ----------
    model : callable
        ``model(x, rng)`` runs one replication and returns a dict of numbers, of arrays
        of them or of such dicts, or a DataFrame of one row.
    x : mapping
        The design.
    n : int
        The number of replications.
    rng : None, int, SeedSequence or Generator
        The source of the seed.
    n_jobs : int
        The number of joblib workers, or -1 for all. It never changes a result.
    journal : path, optional
        A file that keeps finished replications, so that the same call resumes.
    model_version : str, optional
        Your name for this version of the model. A journal of another version is refused.
    first : int
        The number of the first replication, to extend an earlier table.
    progress : bool
        Whether to show a bar, in a terminal or in Jupyter.

    Returns
    -------
    pandas.DataFrame
        A row a replication and a column an output, such as ``wait``, ``late[3]`` or
        ``ward.wait``. ``attrs["seed"]`` holds the seed. An output that is NaN, infinite or no
        number, as a label is, is kept as missing, with an `EstimateWarning`.

    Raises
    ------
    ModelError
        If a replication raises or exits, or returns other outputs than the rest.
    """
    n, first, design = check_count("n", n), check_count("first", first, 0), plain_design(x)
    execution = Execution(n_jobs, journal, model_version, progress)
    with Runner(check_model(model), execution, rng=rng, budget=n) as runner:
        [outputs] = runner.sample([design], n, first=first)
    table = pd.DataFrame(outputs, index=pd.RangeIndex(first, first + n, name="replication"))
    table.attrs["seed"] = runner.seed
    _warn_of_missing(table, runner.not_numbers)
    if n >= FEWEST_ALIKE and not runner.ignores_rng and table.min().equals(table.max()):
        warn_caller(
            f"no output varies between the {n:,} replications, although the model used its `rng`. "
            "It may set its own seed afterwards, as by numpy.random.seed(42) in code that it "
            "calls: remove that. Otherwise it has no noise at this design, or only rare events.",
            RandomnessWarning,
        )
    return table


def _warn_of_missing(table: pd.DataFrame, not_numbers: Mapping[str, str]) -> None:
    missing = table.isna()
    if names := list(table.columns[missing.any()]):
        spoilt = table.index[missing.any(axis=1)]
        example = next((not_numbers[name] for name in names if name in not_numbers), None)
        what = "NaN or infinite" if example is None else f"no finite numbers, such as {example},"
        warn_caller(
            f"the outputs {listed(names)} were {what} in {len(spoilt):,} of "
            f"{len(table):,} replications, first in replication {spoilt[0]}, and are kept as "
            "missing there. A mean that skips them describes only the other replications.",
            EstimateWarning,
        )
