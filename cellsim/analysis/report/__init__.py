"""One self-contained HTML page about a run. The manual is docs/traces.md."""

from cellsim.analysis.report.markup import Table
from cellsim.analysis.report.page import write_report

__all__ = ["Table", "write_report"]
