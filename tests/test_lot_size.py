import itertools
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simlib
from simlib.models import LotSize, ProductionLine

COSTS = st.sampled_from([0.1, 0.3, 1.0, 2.0, 5.0, 40.0])


@pytest.mark.parametrize("ties", ["smaller", "larger"])
@pytest.mark.parametrize(
    ("shortage", "excess"), [("5", "2"), ("0.3", "0.1"), ("1", "1"), ("1", "2")]
)
def test_optimum_law_equals_enumeration_of_all_parts(shortage, excess, ties):
    # No lot above 3 + 3 * shortage / excess can be cheapest.
    law, over, short = Counter(), Decimal(excess), Decimal(shortage)
    for parts in itertools.product([0, 1], repeat=12):
        costs = {
            lot: over * (lot - 3) + short * max(0, 3 - sum(parts[:lot])) for lot in range(3, 13)
        }
        lot = min(sorted(costs, reverse=ties == "larger"), key=costs.get)
        law[lot, round(float(costs[lot]), 6)] += 0.6 ** sum(parts) * 0.4 ** (12 - sum(parts))
    model = LotSize(
        demand=3, good=0.6, shortage_cost=float(shortage), excess_cost=float(excess), ties=ties
    )
    exact = model.optimum_law().round({"cost": 6}).groupby(["lot", "cost"]).probability.sum()
    assert exact.to_dict() == pytest.approx(dict(law))


@given(st.integers(1, 12), st.floats(0.2, 0.95), COSTS, COSTS, st.integers(0, 999))
def test_solve_and_best_lot_equal_brute_force(demand, good, shortage, excess, seed):
    model = LotSize(demand=demand, good=good, shortage_cost=shortage, excess_cost=excess)
    path = model.draw(np.random.default_rng(seed))
    least = min(model.run({"lot": lot}, path)["cost"] for lot in range(path[-1] + 3))
    assert model.run({"lot": model.solve(path)}, path)["cost"] == pytest.approx(least)
    costs = model.expected_cost(np.arange(200))
    assert costs[model.best_lot()] == pytest.approx(costs.min())
    assert model.optimum_law().probability.sum() == pytest.approx(1)


@pytest.mark.parametrize(("ties", "passes"), [("smaller", True), ("larger", False)])
def test_sampled_optima_follow_the_exact_law_of_their_own_tie_rule_only(ties, passes):
    costs = {"shortage_cost": 4, "excess_cost": 2}
    law = LotSize(**costs).optimum_law()
    shares = np.bincount(law.lot.clip(upper=18), law.probability)[10:]
    model = LotSize(**costs, ties=ties)
    lots = simlib.retrospect(model.draw, model.solve, n=3_000, rng=0).solutions
    assert (
        stats.chisquare(np.bincount(lots.clip(max=18))[10:], 3_000 * shares)[1] > 1e-3
    ) == passes


def test_expected_cost_and_risk_equal_scipys_expectation():
    model, made = LotSize(), stats.binom(13, 0.7)
    assert model.expected_cost(13) == pytest.approx(
        made.expect(lambda y: 2 * 3 + 5 * np.maximum(0, 10 - y))
    )
    assert model.shortage_risk(13) == pytest.approx(stats.nbinom.sf(3, 10, 0.7))


def part_by_part(line, lot, rng):
    """Follow each part through the line, with the correlation as a sum of normals."""
    shared, own = line.correlation**0.5 * rng.normal(), (1 - line.correlation) ** 0.5
    cutoffs, made, reworks = stats.norm.ppf(line.good), 0, 0
    for _ in range(lot):
        operation, attempt = 0, 1
        while operation < len(cutoffs):
            if shared + own * rng.normal() < cutoffs[operation]:
                operation, attempt = operation + 1, 1
            elif attempt < line.tries and rng.random() < line.rework[operation]:
                attempt, reworks = attempt + 1, reworks + 1
            else:
                break
        made += operation == len(cutoffs)
    excess, short = max(0, lot - line.demand), max(0, line.demand - made)
    return line.excess_cost * excess + line.shortage_cost * short + line.rework_cost * reworks


@pytest.mark.parametrize("tries", [1, 3])
def test_line_agrees_with_a_part_by_part_simulation_and_with_quadrature(tries):
    line = ProductionLine(demand=8, tries=tries, correlation=0.3, rework_cost=4, largest=14)
    rng = np.random.default_rng(1)
    plain = [part_by_part(line, 12, rng) for _ in range(3_000)]
    ours = simlib.replicate(line.model, {"lot": 12}, n=3_000, rng=0)["cost"]
    assert stats.ks_2samp(plain, ours, method="asymp").pvalue > 0.001
    for costs in (plain, ours):
        assert stats.ttest_1samp(costs, line.expected_cost(12)).pvalue > 0.001


def test_one_independent_operation_is_the_papers_lot():
    line = ProductionLine(demand=10, good=[0.7], rework=[0], correlation=0, shortage_cost=5)
    assert line.expected_cost(np.arange(30)) == pytest.approx(LotSize().expected_cost(range(30)))


@given(st.integers(0, 999))
def test_lines_solve_equals_brute_force(seed):
    line = ProductionLine()
    path = line.draw(np.random.default_rng(seed))
    assert line.solve(path) == min(range(20, 81), key=lambda n: line.run({"lot": n}, path)["cost"])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (LotSize, {"good": 70}),
        (LotSize, {"ties": "both"}),
        (ProductionLine, {"rework": [0.5]}),
        (ProductionLine, {"correlation": 1}),
        (ProductionLine, {"largest": 5}),
    ],
)
def test_bad_inputs_are_named(model, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        model(**options)
