import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import dense, trees
from voltfed.grid.tree import Sensitivity, Tree, largest_eigenvalue


@given(trees(30), st.integers(0, 2**32 - 1))
def test_sweeps_equal_the_dense_matrix(parents, seed):
    rng = np.random.default_rng(seed)
    branch, vector = rng.uniform(0.1, 1, (2, len(parents))) * (np.array(parents) >= 0)
    tree = Tree(np.array(parents), branch, branch)
    x, matrix = Sensitivity(tree, branch), dense(tree, branch)

    assert x @ vector == pytest.approx(matrix @ vector, abs=1e-10)
    assert x.diagonal == pytest.approx(matrix.diagonal(), abs=1e-10)
    assert x.solve(vector)[1:] == pytest.approx(np.linalg.solve(matrix[1:, 1:], vector[1:]), abs=1e-8)
    largest = largest_eigenvalue(x.__matmul__, np.ones(len(tree)))
    assert largest == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=1e-3)


def test_depth_and_feeders():
    tree = Tree(np.array([-1, 0, 1, 1, 0]), np.ones(5), np.ones(5))
    assert tree.depth.tolist() == [0, 1, 2, 2, 1]
    assert tree.feeders == [range(1, 4), range(4, 5)]
