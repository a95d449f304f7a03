"""One self-contained HTML page about a run, drawn from its folder alone."""

from designopt.reporting.page import write_report

__all__ = ["write_report"]
