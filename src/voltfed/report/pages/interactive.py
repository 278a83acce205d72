"""A page whose figures are drawn in the browser. Plotly, the scripts and the data stand in the one file."""

import gzip
import hashlib
import json
from base64 import b64encode
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path

from voltfed.report.pages.page import write_page
from voltfed.report.plots.description import Plot
from voltfed.report.plots.on_screen import panel_specs

_SCRIPTS = ("plots.js", "feeder.js", "sweep.js", "start.js")


def write_interactive(
    path: Path, template: str, plots: Sequence[Plot], data: Mapping[str, object], **content: object
) -> Path:
    """`data` is for the scripts, and `content` for the template."""
    script = "\n".join(
        (files("voltfed.report.pages") / "templates" / name).read_text("utf-8") for name in _SCRIPTS
    )
    library, library_hash = _plotly()
    everything = {"plots": {plot.name: panel_specs(plot) for plot in plots}, **data}
    scripts = {
        "own": script,
        "library": library,
        "data": _packed(json.dumps(everything, allow_nan=False, separators=(",", ":")).encode()),
        "hashes": f"{_hash(script.encode())} {library_hash}",
    }
    return write_page(path, template, plots={plot.name: plot for plot in plots}, scripts=scripts, **content)


@cache
def _plotly() -> tuple[str, str]:
    source = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8").encode()
    return _packed(source), _hash(source)


def _packed(content: bytes) -> str:
    """A third of the size, and no name in it can end the element that holds it."""
    return b64encode(gzip.compress(content, compresslevel=4, mtime=0)).decode()


def _hash(script: bytes) -> str:
    """The page's policy lets only these scripts run."""
    return f"'sha256-{b64encode(hashlib.sha256(script).digest()).decode()}'"
