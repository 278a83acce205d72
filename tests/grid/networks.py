"""Small pandapower networks, and the two sides of a comparison with pandapower."""

import copy
from functools import cache

import numpy as np
import pandapower as pp

from voltfed.grid.importers.assembly import assemble
from voltfed.grid.importers.simbench_net import from_net
from voltfed.grid.plant import PowerFlow
from voltfed.profiles import load_profiles
from voltfed.profiles.ders import load_ders
from voltfed.scenario.profiles import DerSettings, ProfileSettings
from voltfed.scenario.timing import TimeSettings

MV, BUSBAR, A, B, C = 7, 10, 23, 5, 40
CABLE = "NAYY 4x50 SE"


def village():
    """mv -trafo- busbar - a - b, and busbar - c, with gaps in the numbering."""
    return copy.deepcopy(_village())


@cache
def _village():
    net = pp.create_empty_network()
    for index, name in {MV: "mv", BUSBAR: "busbar", A: "a", B: "b", C: "c"}.items():
        pp.create_bus(net, 20 if index == MV else 0.4, name=name, index=index)
    pp.create_ext_grid(net, MV, vm_pu=1.02, name="upstream")
    pp.create_transformer(net, MV, BUSBAR, "0.25 MVA 20/0.4 kV", name="station")
    for name, ends in {"to a": (BUSBAR, A), "to b": (A, B), "to c": (C, BUSBAR)}.items():
        pp.create_line(net, *ends, 0.2, CABLE, name=name)
    pp.create_load(net, A, p_mw=0.01, q_mvar=0.003, name="house")
    pp.create_load(net, C, p_mw=0.04, q_mvar=0.01, scaling=0.5, name="farm")
    pp.create_sgen(net, B, p_mw=0.03, name="roof")
    return net


def imported(net, slack="source"):
    return assemble(from_net(net), slack)


def solve(grid, **time):
    """Voltages and losses without control, with the grid's own loads and generators."""
    ders = load_ders(DerSettings(), grid, 0)
    demand = load_profiles(ProfileSettings(), TimeSettings(**time), grid, ders, 0).at(0)
    return PowerFlow(grid).solve(demand.pv_kw - demand.load_kw, -demand.load_kvar, 0.0)


def assert_agrees_with_pandapower(grid, net, **time):
    voltages, losses_kw = solve(grid, **time)
    pp.runpp(net, numba=False, voltage_depend_loads=False)
    expected = net.res_bus["vm_pu"].dropna()
    buses = [grid.index(name, "test") for name in net.bus["name"][expected.index]]
    np.testing.assert_allclose(voltages[buses], expected, atol=1e-5, rtol=0)
    np.testing.assert_allclose(
        losses_kw, -1e3 * (net.res_bus["p_mw"].sum() - net.res_shunt["p_mw"].sum()), rtol=5e-3
    )
