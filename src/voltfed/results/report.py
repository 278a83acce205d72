"""Self-contained HTML reports."""

from voltfed.results.run_report import write_report
from voltfed.results.sweep_report import write_sweep_report

__all__ = ["write_report", "write_sweep_report"]
