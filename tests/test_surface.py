"""The surface of a limit's metamodel, against its formula and finite differences."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

from simlib._methods.search import settings, surface

NUMBERS, COLUMNS = 4, 6
RELATIVE, RADIUS = np.array([True, True, True, False, False]), np.full(5, 0.3)
# Three relative numbers, an even one, and a choice with two other options.
FRAME = SimpleNamespace(
    numbers=np.arange(NUMBERS),
    owner=np.array([0, 1, 2, 3, 4, 4]),
    radius=RADIUS,
    scales=SimpleNamespace(relative=RELATIVE),
)


def drawn(seed):
    rng = np.random.default_rng(seed)
    return rng.integers(-3, 4, (40, COLUMNS)) / 2, rng.normal(size=(3, 2 + COLUMNS + 2 * NUMBERS))


@pytest.mark.parametrize("most_terms", [0, 10**6])
@pytest.mark.parametrize("seed", range(3))
def test_the_index_is_a_plane_in_powers_plus_a_soft_maximum(seed, most_terms, monkeypatch):
    monkeypatch.setattr(surface, "MOST_TERMS", most_terms)
    offsets, vectors = drawn(seed)
    amounts = offsets.copy()
    amounts[:, :3] = special.boxcox(np.exp(0.3 * offsets[:, :3]), settings.POWER) / 0.3
    found = surface.Surface(FRAME, offsets).indices(vectors)
    for index, vector in zip(found, vectors, strict=True):
        level, slopes, heights, rises, common = np.split(vector, [1, 7, 11, 15])
        exponents = np.pad(heights + (rises + common) * offsets[:, :NUMBERS], [(0, 0), (0, 1)])
        softest = special.logsumexp(exponents, axis=1) - special.logsumexp([*heights, 0])
        np.testing.assert_allclose(index, level + amounts @ slopes + softest, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_derivatives_are_those_of_the_index(seed):
    offsets, (vector, *_) = drawn(seed)
    over_rows, nudges = surface.Surface(FRAME, offsets), 1e-6 * np.eye(len(vector))
    index, table = over_rows.linearized(vector)
    rises = over_rows.indices(vector + nudges) - over_rows.indices(vector - nudges)
    np.testing.assert_allclose(index, over_rows.indices(vector[None])[0], atol=1e-12)
    np.testing.assert_allclose(table, rises.T / 2e-6, atol=1e-7)
