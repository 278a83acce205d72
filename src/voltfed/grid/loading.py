"""Load the grid that a scenario names."""

from dataclasses import replace
from hashlib import sha256

from voltfed.errors import InputError
from voltfed.grid.cache import cached
from voltfed.grid.model import Grid
from voltfed.grid.simbench_codes import check_code
from voltfed.scenario.power_system import GridSettings
from voltfed.scenario.text import read_text


def load_grid(settings: GridSettings) -> Grid:
    """Return the radial grid below the slack, from the cache if it has been imported before."""
    if settings.file:
        source = read_text(settings.file)
    else:
        check_code(source := str(settings.simbench))
    grid = cached(
        f"{settings.slack} {sha256(source.encode()).hexdigest()}", lambda: _import(source, settings)
    )
    if settings.slack_pu is None:
        return grid
    slack = grid.components["source"].copy()
    slack["u_ref"] = settings.slack_pu
    return replace(grid, components=grid.components | {"source": slack})


def _import(source: str, settings: GridSettings) -> Grid:
    # These imports take seconds, which a run with a cached grid should not pay.
    from voltfed.grid.importers.assembly import assemble

    if settings.file:
        from voltfed.grid.importers.json_file import read_json as read
    else:
        from voltfed.grid.importers.simbench_net import read_simbench as read
    try:
        return assemble(read(source), settings.slack)
    except InputError as error:
        # SimBench's form without switches closes the open ones between buses.
        is_closed_up = not settings.file and source.endswith("no_sw") and "not radial" in str(error)
        hint = (
            f" The form with switches, {source.replace('no_sw', 'sw')!r}, is radial." if is_closed_up else ""
        )
        raise InputError(f"{settings.file or settings.simbench}: {error}{hint}") from error
