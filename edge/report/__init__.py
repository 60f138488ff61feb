"""One self-contained page that shows a person what the hub would have done."""

from edge.report.findings import Findings
from edge.report.page import report_page

__all__ = ["Findings", "report_page"]
