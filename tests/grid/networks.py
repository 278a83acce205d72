"""Small pandapower networks, and the two sides of a comparison with pandapower."""

import copy
from functools import cache
from unittest.mock import patch

import numpy as np
import pandapower as pp

from voltfed.engine.case import Case
from voltfed.engine.power_system import PowerSystem
from voltfed.grid.assembly.build import assemble
from voltfed.grid.formats.pandapower.net import from_pandapower
from voltfed.scenario.schema import Scenario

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
    return assemble(from_pandapower(net), slack)


def solve(grid, ders=None, **time):
    """Voltages and losses without control, with the grid's own loads and generators."""
    sections = {
        "name": "test",
        "grid": {"simbench": "unused"},
        "controller": {"kind": "none"},
        "ders": ders or {},
        "time": time,
    }
    with patch("voltfed.engine.case.load_grid", return_value=grid):
        system = PowerSystem(Case(Scenario.model_validate(sections)))
    state = system.step(0)
    return state.voltage_pu, state.losses_kw


def run_pandapower(net):
    """Return each live bus's voltage by its name, and the losses of all branches in kW."""
    pp.runpp(net, numba=False, max_iteration=40)
    losses_mw = sum(net[f"res_{kind}"]["pl_mw"].sum() for kind in ("line", "trafo", "impedance"))
    couplers = net.res_switch[(net.switch["et"] == "b") & (net.switch["z_ohm"] > 0)]
    losses_mw += couplers.filter(regex="p_(from|to)_mw").sum().sum()
    voltages = net.res_bus["vm_pu"].dropna()
    return dict(zip(net.bus["name"][voltages.index].astype(str), voltages, strict=True)), 1e3 * losses_mw


def assert_gives(grid, expected, tolerance_pu=1e-5, **time):
    (voltages, losses_kw), (expected_pu, expected_kw) = solve(grid, **time), expected
    buses = [grid.index(name, "test") for name in expected_pu]
    np.testing.assert_allclose(voltages[buses], list(expected_pu.values()), atol=tolerance_pu, rtol=0)
    np.testing.assert_allclose(losses_kw, expected_kw, rtol=20 * tolerance_pu, atol=1e-6)
    assert len(set(buses)) == len(grid.tree)


def assert_agrees_with_pandapower(grid, net, **time):
    assert_gives(grid, run_pandapower(net), **time)
