import numpy as np
import pandapower as pp
import pytest

from support import PARENTS, case_of
from voltfed import VoltfedError
from voltfed.grid.plants.balanced import BalancedPlant
from voltfed.grid.plants.interface import Demand
from voltfed.grid.state import Output


def solve(grid, p_kw, q_kvar, step=0):
    idle = np.zeros(len(p_kw))
    return BalancedPlant(grid, 2_000_000).solve(
        step, Demand(idle, idle, idle), Output(q_kvar, p_kw, idle, idle, idle)
    )


def test_voltages_and_losses_agree_with_pandapower(feeder):
    grid = case_of(feeder).grid
    p_kw, q_kvar = np.random.default_rng(0).uniform(-5, 12, (2, len(PARENTS)))
    net = pp.create_empty_network()
    pp.create_buses(net, len(PARENTS), 0.4)
    pp.create_ext_grid(net, 0)
    for bus, parent in list(enumerate(PARENTS))[1:]:
        pp.create_line_from_parameters(net, parent, bus, 1, 0.045, 0.02 + bus / 1000, 0, 1)
    order = [int(name[1:]) for name in grid.bus_names]
    pp.create_sgens(net, order, p_kw / 1000, q_kvar / 1000)
    pp.runpp(net, numba=False, tolerance_mva=1e-11)

    voltage_pu, losses_kw, *_ = solve(grid, p_kw, q_kvar)

    assert voltage_pu == pytest.approx(net.res_bus.vm_pu[order].to_numpy(), abs=1e-8)
    assert losses_kw == pytest.approx(1000 * net.res_line.pl_mw.sum(), rel=1e-5)


def test_divergence_names_the_time(feeder):
    with pytest.raises(VoltfedError, match="diverged at 14 s"):
        solve(case_of(feeder).grid, np.full(len(PARENTS), -5e3), np.zeros(len(PARENTS)), 7)
