import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import eigvalsh_tridiagonal

from patchnet.graphs.operator import Operator
from patchnet.graphs.perron import perron


def ring(weights):
    index = np.arange(len(weights))
    return Operator.of(sp.csr_array((weights, (np.roll(index, 1), index))))


@pytest.mark.parametrize("seed", range(60))
def test_matches_dense_eigenvalues_on_reducible_pencils(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 25))
    gain, moves = rng.lognormal(0, 2, (2, size, size)) * (rng.random((2, size, size)) < rng.uniform(0, 0.15))
    loss = np.diag(rng.uniform(0.1, 1, size) + moves.sum(axis=0)) - moves
    expected = abs(np.linalg.eigvals(gain @ np.linalg.inv(loss))).max()
    found = perron(Operator.of(gain), sp.csr_array(loss)).root
    assert found == pytest.approx(expected, rel=1e-8) or (found == 0 and expected < 1e-3)  # nilpotent: eig is noise


@pytest.mark.parametrize("size", [1, 2, 7, 1500])
def test_a_ring_has_the_geometric_mean_of_its_weights(size):
    weights = np.random.default_rng(size).lognormal(0, 1, size)
    assert perron(ring(weights)).root == pytest.approx(np.exp(np.log(weights).mean()), rel=1e-9)


def test_a_vector_too_wide_for_floating_point_does_not_bias_the_root():
    assert perron(ring(np.repeat([10.0, 0.1], 500))).root == pytest.approx(1, rel=1e-9)


def test_a_sharply_localised_vector_is_verified():
    middle, side = np.random.default_rng(0).uniform(1, 2, 900), np.full(899, 0.01)
    matrix = sp.diags_array([side, middle, side], offsets=[-1, 0, 1])
    assert perron(Operator.of(matrix)).root == pytest.approx(eigvalsh_tridiagonal(middle, side)[-1], rel=1e-9)


def test_factors_are_applied_in_turn(monkeypatch):
    rng = np.random.default_rng(1)
    half = sp.random_array((700, 700), density=0.01, rng=rng) + sp.diags_array(rng.uniform(1, 3, 700))
    monkeypatch.delattr(Operator, "multiply_out")
    assert perron(Operator.of(half, half.T)).root == pytest.approx(np.linalg.norm(half.toarray(), 2) ** 2, rel=1e-9)
