import numpy as np
import pytest

from resqueue_cli.model.chain import Chain, closed_classes


def test_a_nearly_reducible_chain_keeps_its_digits():
    up, down = np.array([1, 1e-14, 3]), np.array([2, 5e-14, 1])
    due = np.cumprod([1, *(up / down)])
    chain = Chain(np.diag(up, 1) + np.diag(down, -1))
    assert chain.stationary == pytest.approx(due / due.sum(), rel=1e-14)


def test_deviation_matrix_matches_its_definition():
    chain = Chain(np.random.default_rng(0).random((5, 5)))
    ones_pi = np.tile(chain.stationary, (5, 1))
    assert chain.deviation == pytest.approx(np.linalg.inv(ones_pi - chain.generator) - ones_pi)


def test_transient_states_get_no_weight():
    moves = np.array([[0, 1, 0], [0, 0, 1], [0, 3, 0.0]])
    assert [list(states) for states in closed_classes(moves)] == [[1, 2]]
    assert Chain(moves).stationary == pytest.approx([0, 0.75, 0.25])
