import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from support import case_of, trees
from voltfed.federation.partition import escape_times_us, share_out
from voltfed.federation.plan import Plan
from voltfed.grid.tree import Tree
from voltfed.network.events import NEVER_US


@given(trees(25), st.data())
def test_every_host_gets_an_agent(parents, data):
    tree = Tree(np.array(parents), np.ones(len(parents)), np.ones(len(parents)))
    shared = np.isin(
        np.arange(len(tree)), list(data.draw(st.sets(st.integers(1, len(tree) - 1), min_size=1)))
    )
    hosts = data.draw(st.integers(1, int(shared.sum())))
    assert set(share_out(tree, shared, hosts)[shared]) == set(range(hosts))


def test_the_default_cuts_once_inside_a_feeder_into_even_parts():
    plan = Plan(case_of("default"))
    assert len(plan.cuts) == 2
    assert all(40 <= len(plan.nodes_of(host)) <= 55 for host in plan.hosts)


def test_many_short_feeders_are_shared_evenly():
    parents = np.array([-1, *(0 if bus % 5 == 1 else bus - 1 for bus in range(1, 401))])
    shared = parents >= 0
    sizes = np.bincount(share_out(Tree(parents, np.ones(401), np.ones(401)), shared, 4)[shared])
    assert all(90 <= size <= 110 for size in sizes)


def test_escape_takes_the_quickest_way_out():
    delays_us = {(0, 1): 5, (1, 2): 7, (0, 3): 20, (2, 1): 1}
    assert escape_times_us(delays_us, ["a", "a", "b", "c"]) == [12, 7, 1, NEVER_US]
