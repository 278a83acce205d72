"""pandapower's networks: in memory, as JSON or as a workbook."""
