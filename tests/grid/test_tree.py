import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import trees
from voltfed.grid.tree import Sensitivity, Tree, largest_eigenvalue


def dense(parents, branch):
    """X by its definition: the sum over the branches, and the source, that two paths share."""
    on_path = np.eye(len(parents))
    for bus, parent in enumerate(parents):
        on_path[bus] += on_path[parent] * (parent >= 0)
    return on_path @ np.diag(branch) @ on_path.T


@given(st.lists(st.tuples(trees(12), st.booleans()), min_size=1, max_size=3), st.integers(0, 2**32 - 1))
def test_sweeps_equal_the_dense_matrix(parts, seed):
    parents, free = [], []
    for part, weak in parts:
        free += [weak] + [True] * (len(part) - 1)
        parents += [-1] + [len(parents) + parent for parent in part[1:]]
    branch, vector = np.random.default_rng(seed).uniform(0.1, 1, (2, len(parents)))
    branch *= free
    tree = Tree(np.array(parents), branch, branch)
    x, matrix = Sensitivity(tree, branch), dense(parents, branch)

    assert x @ vector == pytest.approx(matrix @ vector, abs=1e-10)
    assert x.diagonal == pytest.approx(matrix.diagonal(), abs=1e-10)
    assert x.solve(vector) == pytest.approx(np.linalg.pinv(matrix) @ vector, abs=1e-8)
    largest = largest_eigenvalue(x.__matmul__, np.ones(len(tree)))
    assert largest == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=1e-3)


def test_depth_and_feeders():
    impedance = np.array([0.0, 1, 1, 1, 1, 1, 1, 1])
    tree = Tree(np.array([-1, 0, 1, 1, 0, -1, 5, 5]), impedance, impedance)
    assert tree.roots.tolist() == [0, 5]
    assert tree.depth.tolist() == [0, 1, 2, 2, 1, 0, 1, 1]
    assert tree.children == [[1, 4], [2, 3], [], [], [], [6, 7], [], []]
    assert tree.feeders == [range(1, 4), range(4, 5), range(5, 8)]
