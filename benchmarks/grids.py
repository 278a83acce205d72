"""On SimBench grids: compare voltages with pandapower's, and see whether the controllers regulate them.

Usage: python -m benchmarks.grids [CODE...]
"""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandapower
import simbench

import voltfed
from voltfed.grid.model import Grid
from voltfed.grid.reading import load_grid
from voltfed.grid.tree import Sensitivity
from voltfed.scenario.grid import GridSettings

LV_GRIDS = ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")
CODES = (*(f"1-LV-{name}--0-sw" for name in LV_GRIDS), "1-MV-rural--0-sw", "1-MVLV-rural-1.108-0-sw")
NOON = "2016-05-13T12:00:00"
OVERVOLTAGE_PU = 1.07
STEPS = 600
KINDS = ("nested", "async", "adaptive")


def voltage_error_pu(code: str, grid: Grid, scenario: Path) -> float:
    """The largest difference from pandapower, with the grid's own loads, generators and profiles."""
    net = simbench.get_simbench_net(code)
    net.trafo["tap_changer_type"] = "Ratio"  # Without one, pandapower ignores SimBench's taps.
    row = net.profiles["load"]["time"].tolist().index("13.05.2016 12:00")
    for (table, column), values in simbench.get_absolute_values(net, True).items():
        if len(net[table]):
            net[table][column] = values.loc[row]
    pandapower.runpp(net, numba=False)
    result = voltfed.run(scenario, overrides={"controller.kind": "none", "time.duration": "2s"})
    ours_pu = result.voltages.iloc[0][[grid.bus_names[grid.index(name, code)] for name in net.bus["name"]]]
    return float(np.abs(ours_pu.to_numpy() - net.res_bus["vm_pu"].to_numpy()).max())


def overvoltage(grid: Grid, scenario: Path) -> tuple[dict[str, object], float]:
    """Put equal PV on the lowest level until the limit is well broken. Also return the highest voltage."""
    rise_pu_per_kw = (Sensitivity(grid.tree, grid.tree.r_pu_per_kw) @ (1.0 * grid.lowest_level)).max()
    size_kw = 0.03 / rise_pu_per_kw
    while True:
        overrides: dict[str, object] = {"ders.pv_kw": [size_kw, size_kw], "time.duration": "2s"}
        v_max_pu = voltfed.run(scenario, overrides=overrides | {"controller.kind": "none"}).summary[
            "v_max_pu"
        ]
        if v_max_pu > OVERVOLTAGE_PU:
            return overrides, v_max_pu
        size_kw *= 1.1


def regulated(kind: str, scenario: Path, overrides: dict[str, object]) -> str:
    """The highest voltage over the last steps, and how far any bus still moves in them."""
    result = voltfed.run(
        scenario, overrides=overrides | {"controller.kind": kind, "time.duration": 2 * STEPS}
    )
    settled_pu = result.voltages.to_numpy()[-50:]
    return f"{settled_pu.max():.4f} ± {np.ptp(settled_pu, axis=0).max():.0e}"


def main(codes: list[str]) -> None:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    header = ["Grid", "Buses", "From pandapower (pu)", *(f"`{kind}`" for kind in ("none", *KINDS))]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for code in codes:
        grid = load_grid(GridSettings(simbench=code))
        with tempfile.TemporaryDirectory() as folder:
            scenario = Path(folder, "grid.toml")
            scenario.write_text(f'grid.simbench = "{code}"\ntime.start = {NOON}\ntime.static = true\n')
            error_pu = voltage_error_pu(code, grid, scenario)
            overrides, v_max_pu = overvoltage(grid, scenario)
            controlled = " | ".join(regulated(kind, scenario, overrides) for kind in KINDS)
        row = f"`{code}` | {len(grid.tree)} | {error_pu:.0e} | {v_max_pu:.4f} | {controlled}"
        print(f"| {row} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(CODES))
