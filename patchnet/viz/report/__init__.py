"""The report: one offline page that tells the story of a run, an ensemble or a fit."""

from patchnet.viz.report.write import write_report

__all__ = ["write_report"]
