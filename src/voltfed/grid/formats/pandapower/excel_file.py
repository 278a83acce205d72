"""Read what `pandapower.to_excel` writes: a sheet per table. As with JSON, only values are taken."""

import io
import warnings
import zipfile
import zlib
from typing import Any

import pandas as pd

from voltfed.errors import InputError
from voltfed.grid.formats.pandapower.net import from_pandapower
from voltfed.grid.formats.pandapower.tables import settings_in
from voltfed.grid.formats.raw import RawGrid
from voltfed.tables.workbook import check_workbook


def read_workbook(content: bytes, phases: int = 1) -> RawGrid:
    sheets = _sheets(content)
    if "bus" not in sheets:
        raise InputError("this workbook has no sheet 'bus'. Expected what pandapower.to_excel writes.")
    net: dict[str, Any] = settings_in(sheets.pop("parameters", pd.DataFrame()))
    net["user_pf_options"] = settings_in(sheets.pop("user_pf_options", pd.DataFrame()))
    net["profiles"] = {name: sheets.pop(name) for name in list(sheets) if name.endswith("_profiles")}
    return from_pandapower(sheets | net, phases)


def _sheets(content: bytes) -> dict[str, pd.DataFrame]:
    try:
        check_workbook(content)
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it does not know.
            # Cells keep their own types, so that buses named 7, "007" or "NA" keep their names.
            sheets = pd.read_excel(
                io.BytesIO(content),
                sheet_name=None,
                index_col=0,
                dtype=object,
                engine="openpyxl",
                keep_default_na=False,
                na_values=[""],
            )
    except (zipfile.BadZipFile, zlib.error, OSError, LookupError, ValueError, SyntaxError) as error:
        raise InputError(f"this is not a readable .xlsx workbook ({error}).") from error
    return {str(name): sheet.dropna(how="all") for name, sheet in sheets.items()}
