"""Tell the two JSON formats apart by their content."""

import json

from voltfed.errors import InputError
from voltfed.grid.importers.pandapower_json import is_pandapower, read_pandapower
from voltfed.grid.importers.pgm_json import is_pgm, read_pgm
from voltfed.grid.importers.raw import RawGrid

_EXPECTED = "Expected what pandapower.to_json or power-grid-model's json_serialize writes."


def read_json(text: str) -> RawGrid:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not JSON ({error}). {_EXPECTED}") from error
    for recognises, read in ((is_pandapower, read_pandapower), (is_pgm, read_pgm)):
        if isinstance(document, dict) and recognises(document):
            try:
                return read(document)
            except (LookupError, TypeError, ValueError, AttributeError) as error:
                # The readers name the faults that real files have. This is for structure that no tool writes.
                raise InputError(f"the grid is malformed ({error!r}). {_EXPECTED}") from error
    raise InputError(f"this JSON holds no grid. {_EXPECTED}")
