"""Load the grid that a scenario names."""

from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from voltfed.errors import InputError
from voltfed.grid.cache import cached
from voltfed.grid.formats.opendss.script import is_opendss, read_script
from voltfed.grid.formats.simbench.codes import check_code
from voltfed.grid.model import Grid
from voltfed.grid.switching import NO_OPERATIONS, Operations
from voltfed.scenario.grid import GridSettings
from voltfed.tables.text import read_bytes


def load_grid(settings: GridSettings, operations: Operations = NO_OPERATIONS) -> Grid:
    """Return the radial grid below the slack, from the cache if it has been imported before."""
    for key in operations.entries.values():
        raise InputError(f"{key}: this grid's branches cannot be opened or closed.")
    if settings.file and is_opendss(settings.file):
        return _from_opendss(settings.file, settings)
    if settings.taps == "neutral":
        raise InputError(
            'grid.taps = "neutral" is for OpenDSS feeders. Other grids keep the taps that they state.'
        )
    if settings.file:
        grid = _from_file(settings.file, settings)
    elif settings.pandapower:
        grid = _from_pandapower(settings.pandapower, settings)
    else:
        grid = _from_simbench(str(settings.simbench), settings.slack, settings.phases or 1)
    if settings.slack_pu is None:
        return grid
    source = grid.components["source"].copy()
    source["u_ref"] = settings.slack_pu
    return replace(grid, components=grid.components | {"source": source})


def _from_opendss(path: Path, settings: GridSettings) -> Grid:
    if settings.phases == 1:
        raise InputError(f"grid.phases = 1: {path} is an OpenDSS feeder, which is always solved by phase.")
    script = read_script(path)

    def build() -> Grid:
        from voltfed.grid.formats.opendss.importer import import_feeder

        return import_feeder(script, settings)

    grid = cached(
        f"{settings.slack} {settings.slack_pu} {settings.taps == 'neutral'} {script.digest()}", build
    )
    assert grid.feeder is not None
    return replace(grid, feeder=replace(grid.feeder, script=script))


def _from_file(path: Path, settings: GridSettings) -> Grid:
    content = read_bytes(path)
    slack, ideal, phases = settings.slack, settings.slack_pu is not None, settings.phases or 1

    def build() -> Grid:
        # The importers take seconds to import, which a run with a cached grid should not pay.
        from voltfed.grid.assembly.radial import assemble
        from voltfed.grid.formats.grid_file import read_grid_file

        try:
            return assemble(read_grid_file(content, phases), slack, ideal, phases)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    return cached(f"{slack} {ideal} {phases} {sha256(content).hexdigest()}", build)


def _from_pandapower(name: str, settings: GridSettings) -> Grid:
    def build() -> Grid:
        from voltfed.grid.assembly.radial import assemble
        from voltfed.grid.formats.pandapower.shipped import read_shipped

        try:
            return assemble(
                read_shipped(name, settings.phases or 1), settings.slack, phases=settings.phases or 1
            )
        except InputError as error:
            raise InputError(f"grid.pandapower = {name!r}: {error}") from error

    return cached(f"{settings.slack} {settings.phases or 1} pandapower {name}", build)


def _from_simbench(code: str, slack: str, phases: int) -> Grid:
    check_code(code)

    def build() -> Grid:
        from voltfed.grid.assembly.radial import assemble
        from voltfed.grid.formats.simbench.net import read_simbench

        try:
            return assemble(read_simbench(code, phases), slack, phases=phases)
        except InputError as error:
            # SimBench's form without switches also joins the buses that an open switch divides.
            has_loop = code.endswith("no_sw") and "not radial" in str(error)
            hint = f" Or use the form with switches, {code.replace('no_sw', 'sw')!r}." if has_loop else ""
            raise InputError(f"grid.simbench = {code!r}: {error}{hint}") from error

    return cached(f"{slack} {phases} {code}", build)
