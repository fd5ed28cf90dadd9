import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from resqueue_cli.analysis.product_form import ProductForm
from support import build, erlang_b, exponential, poisson, single


def losses(system, *capacities):
    return ProductForm(system, 1e-3).losses(np.array(capacities, float))


def network(loads, demands):
    classes = {
        f"c{i}": {
            "arrivals": poisson(load),
            "service": 1,
            "demand": dict(zip("xyz", row, strict=False)),
        }
        for i, (load, row) in enumerate(zip(loads, demands, strict=True))
    }
    return build({"classes": classes})


@pytest.mark.parametrize(
    ("load", "lines", "due"),
    [(8.108, 15, 0.01), (5.08, 10, 0.02), (37.90, 50, 0.01), (84.06, 100, 0.01)],
)
def test_erlang_b_tables(load, lines, due):
    assert losses(single(poisson(load)), lines) == pytest.approx([due], rel=5e-3)


def test_100_000_erlangs():
    assert losses(single(poisson(1e5)), 1e5) == pytest.approx([0.00251889], rel=1e-5)


@pytest.mark.parametrize("load", [0.01, 10, 5000, 2e5])
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99, 1.01])
def test_overload_and_light_load(load, share):
    lines = round(share * load) + (10 if share > 1 else 0)
    assert losses(single(poisson(load)), lines) == pytest.approx([erlang_b(load, lines)], rel=1e-6)


def test_a_published_kaufman_roberts_example():
    due = [0.1721854, 0.3818984]
    assert losses(network([2, 1], [[1], [2]]), 5) == pytest.approx(due, abs=1e-7)


@given(
    loads=st.lists(st.floats(0.1, 30), min_size=3, max_size=3),
    demands=st.lists(
        st.tuples(st.integers(1, 4), st.integers(0, 5), st.integers(0, 1)), min_size=3, max_size=3
    ),
    capacities=st.tuples(st.integers(0, 14), st.integers(0, 30), st.integers(0, 9)),
    width=st.integers(1, 3),
)
def test_against_all_states(loads, demands, capacities, width):
    loads = [load / width**2 for load in loads]
    demands, capacities = np.array(demands)[:, :width], np.array(capacities[:width])
    counts = np.array(list(itertools.product(range(15), repeat=3)))
    counts = counts[(counts @ demands <= capacities).all(axis=1)]
    weights = stats.poisson.pmf(counts, loads).prod(axis=1)
    due = [weights @ (counts @ demands + row > capacities).any(axis=1) for row in demands]
    found = losses(network(loads, demands.tolist()), *capacities)
    assert found == pytest.approx(due / weights.sum(), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("load", [0.2, 20, 1e5])
def test_exponential_demands(load):
    capacity = load + 4 * math.sqrt(2 * load) + 2
    counts = np.arange(max(int(load - 9 * load**0.5), 0), load + 9 * load**0.5 + 30)
    weights = stats.poisson.pmf(counts, load)
    fit = stats.poisson.sf(counts - 1, capacity)
    due = weights @ stats.poisson.pmf(counts, capacity) / (weights @ fit)
    assert losses(single(poisson(load), 1, exponential(1)), capacity) == pytest.approx(
        [due], rel=0.02
    )
