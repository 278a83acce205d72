"""MATPOWER's case files."""

import numpy as np
import pytest
from grid.networks import solve
from hypothesis import given, settings
from hypothesis import strategies as st

from voltfed.errors import InputError
from voltfed.grid.assembly.build import assemble
from voltfed.grid.formats.grid_file import read_grid_file

CASE = """function mpc = small
%SMALL  A synthetic feeder; it's in ohms and kW.
mpc.version = '2';
mpc.baseMVA = 20/2;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [ %% (kW)
    7, 3, 0, 0, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9; 2 1 2000 1000 0 0 1 1 0 sqrt(121) 1 1.1 0.9
];
% mpc.gen = [2 0 0 10 -10 1.5 10 1];
mpc.gen = [7 0 0 Inf -Inf 1 10 1];
mpc.branch = [
    7 2 0.605 0.484 0 5 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 3 0 20 0];
mpc.bus_name = {'Head; 100%'; 'End'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;      %% in Volts
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def imported(text):
    return assemble(read_grid_file(text.encode()), "source")


def test_the_conversions_below_the_tables_count():
    grid = imported(CASE.replace("\n", "\r\n"))
    assert grid.bus_names == ("Head; 100%", "End")
    assert solve(grid)[0] == pytest.approx([1, 0.98579], abs=1e-5)
    assert grid.branch_rating_kva[1] == pytest.approx(5000)
    assert "Not used: mpc.gencost." in grid.notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Vbase =", "if heavy\nVbase =", "cannot follow the statement 'if heavy'.*savecase"),
        ("Vbase =", "mpc = scale_load(2, mpc);\nVbase =", "scale_load"),
        ("* 1e3;", "* __import__('os');", "cannot follow"),
        ("Vbase^2", "Vbase^2^1", "cannot follow"),
        ("/ 1e3;", "* mpc.bus(:, [PD, QD]);", "cannot follow"),
        ("mpc.bus(1,", "mpc.bus(0,", "cannot follow"),
        ("2000 1000", "2000 - 1000", "cannot follow"),
        ("1 10 1];", "1 10 1]';", "cannot follow"),
        ("7 2 0.605", "7 3 0.605", "T_BUS is not in mpc.bus for mpc.branch, row 1"),
        ("; 2 1 2000", "; 2 1 NaN", "not a number in mpc.bus, row 2"),
        ("-Inf 1 10 1]", "-Inf]", "mpc.gen with the columns up to GEN_STATUS"),
        ("mpc.gencost", "mpc.dcline", "does not model mpc.dcline"),
        ("; 'End'", "", "1 names for 2 buses"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(old, new, message):
    assert old in CASE
    with pytest.raises(InputError, match=message):
        imported(CASE.replace(old, new))


def test_the_advice_for_a_generator_that_holds_its_voltage_works():
    generating = CASE.replace("1 10 1];", "1 10 1; 2 2 1 9 -9 1 10 1];")
    with pytest.raises(InputError, match=r"Set BUS_TYPE to 1 at the bus of mpc\.gen, row 2"):
        imported(generating.replace("; 2 1 2000", "; 2 2 2000"))
    assert solve(imported(generating))[0] == pytest.approx([1, 1])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_any_tree_gives_the_voltages_of_matpowers_equations(seed):
    rng, count = np.random.default_rng(seed), 7
    bus, branch = np.zeros((count, 13)), np.zeros((count - 1, 11))
    bus[:, 0], bus[:, 1], bus[0, 1] = np.arange(1, count + 1), 1, 3
    bus[:, 2:6], bus[:, 9] = rng.uniform(0, 0.3, (count, 4)), rng.choice([11, 11, 33], count)
    branch[:, :2] = [rng.permutation([end + 1, rng.integers(end) + 1]) for end in range(1, count)]
    branch[:, 2:5], branch[:, 10] = rng.uniform(0.005, 0.04, (count - 1, 3)), 1
    branch[:, 8], branch[:, 9] = rng.choice([0, 0, 0.97, 1.04], count - 1), rng.choice([0, 0, 30], count - 1)
    tables = {"bus": bus, "branch": branch, "gen": np.array([[1, 0, 0, 9, -9, 1.02, 10, 1]])}
    rows = {
        name: ";".join(" ".join(map(repr, row)) for row in table.tolist()) for name, table in tables.items()
    }
    grid = imported("mpc.baseMVA = 10;\n" + "".join(f"mpc.{name} = [{rows[name]}];\n" for name in rows))

    admittance = np.diag((bus[:, 4] + 1j * bus[:, 5]) / 10)
    for first, second, r, x, b, *_, ratio, degrees, _ in branch:
        series, tap = 1 / complex(r, x), (ratio or 1) * np.exp(1j * np.radians(degrees))
        own, ends = series + 0.5j * b, [int(first) - 1, int(second) - 1]
        admittance[np.ix_(ends, ends)] += [
            [own / abs(tap) ** 2, -series / tap.conjugate()],
            [-series / tap, own],
        ]
    drawn, current = (bus[1:, 2] + 1j * bus[1:, 3]) / 10, 0
    for _ in range(50):
        voltages = np.linalg.solve(admittance[1:, 1:], current - 1.02 * admittance[1:, 0])
        current = -(drawn / voltages).conj()
    found = solve(grid)[0][[grid.index(str(number), "test") for number in range(2, count + 1)]]
    assert found == pytest.approx(np.abs(voltages), abs=1e-7)
