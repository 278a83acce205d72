"""Load the grid that a scenario names."""

from dataclasses import replace

from voltfed.grid.cache import cached
from voltfed.grid.model import Grid
from voltfed.scenario.power_system import GridSettings


def load_grid(settings: GridSettings) -> Grid:
    def build() -> Grid:
        from voltfed.grid.importers.assembly import assemble
        from voltfed.grid.importers.simbench_net import read_simbench

        return assemble(read_simbench(str(settings.simbench)), settings.slack)

    grid = cached(f"{settings.slack} {settings.simbench}", build)
    if settings.slack_pu is None:
        return grid
    source = grid.components["source"].copy()
    source["u_ref"] = settings.slack_pu
    return replace(grid, components=grid.components | {"source": source})
