"""Change each column and option that pandapower knows. voltfed gives its result, or refuses by name.

The columns and options come from the installed pandapower, so one that a later version adds is tried too.
"""

import copy
import importlib
import inspect
import pkgutil
import re
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from grid.networks import BUSBAR, CABLE, MV, A, B, C, assert_gives, imported, run_pandapower, village

from voltfed.errors import InputError
from voltfed.grid.formats.pandapower.tables import NETWORK, UNITS

pytestmark = pytest.mark.filterwarnings("ignore")

WORDS = {
    "side": ["hv", "lv", None],
    "changer_type": ["Ratio", "Symmetrical", "Ideal", "Tabular", None],
    "et": ["b", "l", "t"],
    "trafo_model": ["pi"],
    "algorithm": ["bfsw", "iwamoto_nr", "fdbx"],
    "mode": ["opf"],
    "init": ["dc"],
    "recycle": [None],
    "permc_spec": ["NATURAL"],
    "trafo_loading": ["power"],
    "trafo3w_losses": ["star"],
    "calculate_voltage_angles": [False, "auto"],
    "tolerance_mva": [1e-9],
    "max_iteration": [50],
    "init_vm_pu": ["flat"],
    "init_va_degree": ["dc"],
    "switch_rx_ratio": [0.3],
}
MAY_BE_REFUSED = re.compile(
    r"bus$|^element$|^et$|^closed$|^vn_kv$|^[rx](ft|tf)_pu$|^slack$|_dependency_table$|^id_char|^tap_dependent_imp"
    r"|^reactive_capability_curve$|^(ac|mode|tdpf|algorithm)$"
)
"""Changes that make a contradiction, or ask for what docs/grids.md says is refused."""


@cache
def _town():
    """One of each element that is modelled, in a state in which as many columns as possible matter."""
    net = village()
    d, e, f, g = (pp.create_bus(net, 0.4, name=name) for name in "defg")
    net.trafo[["tap_pos", "i0_percent", "pfe_kw", "tap_step_degree"]] = 1.0, 4.0, 3.0, 20.0
    for name, value in {
        "pos": 2,
        "neutral": 1,
        "step_percent": 1.5,
        "step_degree": 0.0,
        "side": "lv",
        "changer_type": "Ratio",
    }.items():
        net.trafo[f"tap2_{name}"] = value
    pp.create_transformer(net, MV, f, "0.4 MVA 20/0.4 kV", name="listed", tap_pos=-1)
    net.trafo.loc[1, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net.trafo[["leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"]] = 0.5
    steps = {"id_characteristic": 0, "step": [-1, 0, 1, 2, 3]}
    net["trafo_characteristic_table"] = pd.DataFrame(
        steps
        | {"voltage_ratio": np.linspace(0.96, 1.04, 5), "angle_deg": 1, "vk_percent": 5.0, "vkr_percent": 1.0}
    )
    net["shunt_characteristic_table"] = pd.DataFrame(
        steps | {"q_mvar": np.linspace(0, -0.02, 5), "p_mw": 0.001}
    )
    pp.create_shunt(net, A, -0.004, 0.002, step=2, max_step=4, name="bank")
    pp.create_shunt(net, f, -0.004, step=1, max_step=4, step_dependency_table=True, id_characteristic_table=0)
    pp.create_switch(net, C, d, "b", z_ohm=0.05, name="breaker")
    pp.create_switch(net, B, pp.create_line(net, C, B, 0.5, CABLE), "l", closed=False)
    pp.create_switch(net, f, 1, "t")
    pp.create_impedance(net, BUSBAR, e, 0.02, 0.03, 0.1, gf_pu=0.01, bf_pu=0.03, gt_pu=0.02, bt_pu=0.01)
    pp.create_line(net, f, g, 0.1, CABLE)
    pp.create_ward(net, e, 0.01, 0.002, 0.005, 0.003)
    pp.create_motor(net, d, 0.01, 0.8, efficiency_percent=90, loading_percent=70)
    pp.create_storage(net, g, 0.02, 0.1, q_mvar=0.004)
    pp.create_asymmetric_load(net, g, p_a_mw=0.004, q_b_mvar=0.001)
    pp.create_asymmetric_sgen(net, d, p_c_mw=0.003, q_a_mvar=0.001)
    pp.create_sgen(net, A, 0.02, 0.006, sn_mva=0.025, min_p_mw=0.0, max_p_mw=0.015, max_q_mvar=0.003)
    pp.create_load(net, A, 0.02, 0.005)
    net.load.loc[0, net.load.filter(like="const_").columns] = 20.0
    net.line[["c_nf_per_km", "temperature_degree_celsius"]] = 50_000.0, 60.0
    pp.create_ext_grid(net, pp.create_bus(net, 0.4, name="spare"), in_service=False)
    pp.create_gen(net, h := pp.create_bus(net, 0.4, name="h"), 0.01, vm_pu=1.01, slack=True)
    pp.create_line_from_parameters(net, h, i := pp.create_bus(net, 0.4, name="i"), 0.1, 0.6, 0.1, 0, 0.1)
    net.line["temperature_degree_celsius"] = 60.0
    pp.create_load(net, i, 0.01)
    return net


def town(**options):
    net = copy.copy(_town())
    net.update({kind: net[kind].copy() for kind in (*NETWORK, *UNITS, *CHARACTERISTICS)})
    pp.set_user_pf_options(net, overwrite=True, **options)
    return net


def columns_of(kind):
    """Those of the table, of its `create` functions, and of its schema where there is one."""
    names = dict.fromkeys(_town()[kind], "")
    creator = "transformer" if kind == "trafo" else kind
    for function in (f"create_{creator}", f"create_{creator}_from_parameters"):
        if hasattr(pp, function):
            names |= {
                name: str(p.annotation)
                for name, p in inspect.signature(getattr(pp, function)).parameters.items()
            }
    if (
        "network_schema" in {module.name for module in pkgutil.iter_modules(pp.__path__)}
        and kind in NETWORK | UNITS
    ):
        schema = getattr(importlib.import_module(f"pandapower.network_schema.{kind}"), f"{kind}_schema")
        names |= {name: str(column.dtype) for name, column in schema.columns.items()}
    return {name: dtype for name, dtype in names.items() if name not in ("net", "index", "kwargs", "name")}


def other_values(name, value, dtype=""):
    for ending, words in WORDS.items():
        if name == ending or name.endswith(f"_{ending}"):
            return [word for word in words if word != value] if isinstance(value, str) else words
    if name.endswith("bus"):
        return [C if value is None or value != C else A]
    if isinstance(value, bool | np.bool_) or "bool" in dtype:
        return [pd.isna(value) or not value]
    if isinstance(value, str) or "str" in dtype or "object" in dtype:
        return ["delta"]
    if pd.isna(value) or value == 0:
        return [1 if "int" in dtype.lower() else 0.004 if re.search("_m(w|var|va)$|alpha", name) else 0.7]
    if isinstance(value, int | np.integer) or name.endswith(("step", "_pos", "_neutral")):
        return [value + 1]
    return [value * (1.02 if re.search("^v[nm]_", name) else 1.2)]


def compare(net, name):
    """Return whether pandapower has a result for `net`. If so, voltfed must have it too."""
    try:
        grid, refusal = imported(net), ""
    except InputError as error:
        grid, refusal = None, str(error)
    try:
        expected = run_pandapower(net)
    except Exception:
        expected = None
    if grid and expected:
        assert_gives(grid, expected)
        return True
    assert expected is None or MAY_BE_REFUSED.search(name), refusal
    return False


CLIPS_GENERATORS = "enforce_p_lims" in inspect.signature(pp.runpp).parameters
"""pandapower 3.0 leaves static generators alone. voltfed follows the later versions."""
ALL_ON = {"consider_line_temperature": True} | dict.fromkeys(
    ("enforce_p_lims", "enforce_q_lims"), CLIPS_GENERATORS
)
ROWS = {"bus": [BUSBAR, B, 42], "trafo": [0, 1], "shunt": [0, 1], "switch": [0, 1, 2], "sgen": [1]}
CHARACTERISTICS = {"trafo_characteristic_table": [0], "shunt_characteristic_table": [2]}


def test_all_elements_together():
    assert compare(town(), "")
    assert compare(town(**ALL_ON), "")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*NETWORK, *UNITS, *CHARACTERISTICS])
def test_each_column(kind):
    compared = []
    for name, dtype in columns_of(kind).items():
        for row in (ROWS | CHARACTERISTICS).get(kind, [0]):
            table = _town()[kind]
            for value in other_values(name, table.loc[row, name] if name in table else None, dtype):
                net = town(**ALL_ON)
                cells = dict(net[kind].get(name, pd.Series(np.nan, table.index))) | {row: value}
                net[kind][name] = pd.Series(
                    cells,
                    dtype=table[name].dtype if name in table and name == "id_characteristic_table" else None,
                )
                try:
                    compared.append(
                        compare(net, "id_char" if kind in CHARACTERISTICS and name == "step" else name)
                    )
                except AssertionError as error:
                    error.add_note(f"after {kind}.{name}[{row}] = {value!r}")
                    raise
    assert np.mean(compared) > 0.4


def options():
    """`runpp`'s arguments, the keywords that it looks up, and all that it hands to its solvers."""
    net = village()
    pp.runpp(net, numba=False)
    looked_up = re.findall(r"kwargs\.get\(\s*[\"'](\w+)", inspect.getsource(pp.auxiliary._init_runpp_options))
    arguments = {name: p.default for name, p in inspect.signature(pp.runpp).parameters.items()}
    found = dict.fromkeys(looked_up) | arguments | net._options
    # With `only_v_results`, pandapower has no losses to compare.
    left_out = {"net", "kwargs", "only_v_results", *(() if CLIPS_GENERATORS else ["enforce_q_lims"])}
    return {name: value for name, value in found.items() if name not in left_out}


@pytest.mark.slow
def test_each_option():
    compared = []
    for name, default in options().items():
        for value in other_values(name, default):
            try:
                compared.append(compare(town(**{name: value}), name))
            except AssertionError as error:
                error.add_note(f"with {name} = {value!r}")
                raise
    assert np.mean(compared) > 0.6


@pytest.mark.parametrize("name", ["f_hz", "sn_mva"])
def test_each_number_of_the_network(name):
    net = town()
    assert {key for key, value in net.items() if type(value) in (int, float)} <= {"f_hz", "sn_mva"}
    net[name] *= 1.2
    assert compare(net, name)


def test_each_other_element_is_refused_while_in_service():
    tables = {kind: table for kind, table in village().items() if isinstance(table, pd.DataFrame)}
    others = {kind for kind, table in tables.items() if "in_service" in table} - {
        *NETWORK,
        *UNITS,
        "controller",
    }
    assert "trafo3w" in others
    for kind in [*sorted(others), "element_of_a_later_version"]:
        net = village()
        net[kind] = pd.DataFrame({"name": ["this"], "in_service": [True]})
        with pytest.raises(InputError, match=f"does not model {kind} 'this'"):
            imported(net)
