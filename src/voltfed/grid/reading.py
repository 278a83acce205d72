"""Load the grid that a scenario names."""

from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from voltfed.errors import InputError
from voltfed.grid.cache import cached
from voltfed.grid.formats.opendss.script import is_opendss, read_script
from voltfed.grid.formats.simbench.codes import check_code
from voltfed.grid.model import Grid
from voltfed.grid.switching import NO_OPERATIONS, Operations
from voltfed.scenario.grid import GridSettings
from voltfed.tables.text import read_bytes

if TYPE_CHECKING:
    from voltfed.grid.formats.raw import RawGrid


def load_grid(settings: GridSettings, operations: Operations = NO_OPERATIONS) -> Grid:
    """Return the grid below the slack, from the cache if it has been imported before."""
    if settings.file and is_opendss(settings.file):
        return _from_opendss(settings.file, settings, operations)
    if settings.taps == "neutral":
        raise InputError(
            'grid.taps = "neutral" is for OpenDSS feeders. Other grids keep the taps that they state.'
        )
    slack, ideal, phases = settings.slack, settings.slack_pu is not None, settings.phases or 1
    if settings.file:
        content = read_bytes(settings.file)
        where, identity = str(settings.file), sha256(content).hexdigest()
    elif settings.pandapower:
        where = identity = f"grid.pandapower = {settings.pandapower!r}"
    else:
        check_code(str(settings.simbench))
        where = identity = f"grid.simbench = {settings.simbench!r}"

    def read() -> "RawGrid":
        # The importers take seconds to import, which a run with a cached grid should not pay.
        if settings.file:
            from voltfed.grid.formats.grid_file import read_grid_file

            return read_grid_file(content, phases)
        if settings.pandapower:
            from voltfed.grid.formats.pandapower.shipped import read_shipped

            return read_shipped(settings.pandapower, phases)
        from voltfed.grid.formats.simbench.net import read_simbench

        return read_simbench(str(settings.simbench), phases)

    def build() -> Grid:
        from voltfed.grid.assembly.build import assemble

        try:
            return assemble(read(), slack, ideal, phases, operations)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error

    # The sources of the libraries' grids are ideal anyway, so their entry serves any grid.slack_pu.
    identity += f" {slack} {ideal and bool(settings.file)} {phases} {operations}"
    return cached(identity, build).with_sources_at(settings.slack_pu)


def _from_opendss(path: Path, settings: GridSettings, operations: Operations) -> Grid:
    if settings.phases == 1:
        raise InputError(f"grid.phases = 1: {path} is an OpenDSS feeder, which is always solved by phase.")
    script = read_script(path)

    def build() -> Grid:
        from voltfed.grid.formats.opendss.importer import import_feeder

        return import_feeder(script, settings, operations)

    grid = cached(
        f"{settings.slack} {settings.slack_pu} {settings.taps == 'neutral'} {operations} {script.digest()}",
        build,
    )
    assert grid.feeder is not None
    return replace(grid, feeder=replace(grid.feeder, script=script))
