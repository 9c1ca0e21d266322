import numpy as np
import pytest
from scipy import stats

import simlib


def shifted(x, rng):
    shared, own = rng.normal(size=2)
    return {"y": x["shift"] + 3 * shared + x["own"] * own, "in step": x["shift"] + shared}


A, B, C = ({"shift": shift, "own": own} for shift, own in [(0, 0.0), (1, 1.0), (3, -2.0)])


def test_a_design_differs_from_itself_by_exactly_zero():
    gap = simlib.compare(shifted, [B, dict(B)], n=20, rng=0).difference("y", 1, 0)
    assert (gap.mean, gap.standard_error, gap.low, gap.high) == (0, 0, 0, 0)


def test_difference_equals_scipys_paired_t_on_replicates_tables():
    result = simlib.compare(shifted, {"a": A, "b": B}, n=30, confidence=0.9, rng=4)
    a, b = (simlib.replicate(shifted, x, n=30, rng=4)["y"] for x in (A, B))
    expected = stats.ttest_rel(b, a).confidence_interval(0.9)
    gap, row = result.difference("y", "b", "a"), result.differences.loc["y", "b"]
    assert (gap.low, gap.high) == pytest.approx(expected)
    assert (row.low, row.high) == pytest.approx(expected)
    assert row.variance_ratio == pytest.approx((a.var() + b.var()) / (b - a).var())
    assert result.means.loc[("y", "b"), "sd"] == pytest.approx(b.std())
    assert result.samples.loc["b", "y"].tolist() == b.tolist()


@pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")
def test_intervals_hold_together_at_the_binomial_rate_and_single_ones_do_not():
    def apart(x, rng):
        return {"y": x["k"] * (1 + rng.normal(size=5)[x["k"]])}

    together = singly = 0
    for seed in range(80):
        result = simlib.compare(apart, [{"k": k} for k in range(5)], n=5, confidence=0.8, rng=seed)
        table, truth = result.differences, np.arange(1, 5)
        together += bool(((table.low <= truth) & (truth <= table.high)).all())
        gaps = {k: result.difference("y", k, 0) for k in range(1, 5)}
        singly += all(gap.low <= k <= gap.high for k, gap in gaps.items())
    assert stats.binomtest(together, 80, 0.95**4).pvalue > 0.001
    assert stats.binomtest(singly, 80, 0.8, alternative="less").pvalue < 0.001


def test_a_fixed_output_has_no_interval_and_an_unseen_event_or_nan_is_in_doubt():
    def model(x, rng):
        odd = np.nan if x["shift"] else 1.0
        return {"y": rng.normal(), "fixed": x["shift"], "never": 0, "odd": odd}

    with pytest.warns(simlib.EstimateWarning, match="^never: no spread.*odd: not a number"):
        result = simlib.compare(model, [A, B], n=20, rng=0)
    gaps = result.differences
    assert gaps.loc[("fixed", 1)].tolist()[:3] == [1, -np.inf, np.inf]
    assert np.isnan(gaps["difference"]["odd", 1]) and "In doubt" in repr(result)
    assert "never varied within a design: fixed" in repr(result)


def test_fewer_than_ten_replications_are_in_doubt():
    with pytest.warns(simlib.EstimateWarning, match="5 replications are too few"):
        simlib.compare(shifted, [A, B], n=5, rng=0)


def test_ratios_and_elements_of_arrays_are_compared():
    def model(x, rng):
        calls = rng.poisson(30, 24)
        return {"calls": calls, "late": rng.binomial(calls, 0.1 + 0.1 * x["shift"])}

    result = simlib.compare(model, [A, B], n=60, confidence=0.999, rng=0)
    share = simlib.Ratio("late[3]", "calls[3]")
    level, gap = result.estimate(share, 1), result.difference(share, 1, 0)
    assert level.low < 0.2 < level.high and 0 < gap.low < 0.1 < gap.high
    assert len(result.differences) == 48 and len(repr(result).splitlines()) < 35


def test_a_path_is_drawn_once_for_all_designs():
    draws = []

    def draw(rng):
        draws.append(rng.normal())
        return draws[-1]

    model = simlib.PathModel(draw, lambda x, path: {"y": x["shift"] + path})
    simlib.compare(model, [A, B, C], n=10, rng=0)
    assert len(set(draws)) == 10
    assert len(draws) < 20


@pytest.mark.parametrize("labels", [["<b>", "z", "a"], [(6, 2), (8, 0), (5, 3)], [2, "x", 0.5]])
@pytest.mark.filterwarnings("ignore::simlib.EstimateWarning")
def test_any_labels_keep_their_order_and_print(labels):
    designs = dict(zip(labels, [A, B, C], strict=True))
    result = simlib.compare(shifted, designs, n=5, baseline=labels[1], rng=0)
    assert result.differences.loc["in step"].difference.tolist() == pytest.approx([-1, 2])
    assert "shift=3" in repr(result)
    assert "<b>" not in result._repr_html_()


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="two or more designs"):
        simlib.compare(shifted, [A], n=5)
    with pytest.raises(ValueError, match="baseline must be one of the labels"):
        simlib.compare(shifted, [A, B], n=5, baseline=2)
    with pytest.raises(ValueError, match=r"output must be one of \['y', 'in step'\]"):
        simlib.compare(shifted, [A, B], n=30, rng=0).estimate("z", 0)
