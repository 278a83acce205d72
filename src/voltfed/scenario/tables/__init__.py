"""Tables from CSV, Excel and Parquet files, as people and their tools write them."""

from voltfed.scenario.tables.reading import read_numbers, read_table
from voltfed.scenario.tables.table import Table

__all__ = ["Table", "read_numbers", "read_table"]
