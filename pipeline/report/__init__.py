"""A sweep as one HTML page, and its plots for a notebook. See docs/reports.md."""

from pipeline.report.drawing import plot_network
from pipeline.report.page import write_report
from pipeline.report.plots import (
    plot_bounds,
    plot_budget_curve,
    plot_most_opened,
    plot_performance_profile,
    plot_savings,
    plot_solved,
    plot_trend,
)
from pipeline.report.result_plots import plot_loadings, plot_voltages
from pipeline.report.tables import method_table

__all__ = [
    "method_table",
    "plot_bounds",
    "plot_budget_curve",
    "plot_loadings",
    "plot_most_opened",
    "plot_network",
    "plot_performance_profile",
    "plot_savings",
    "plot_solved",
    "plot_trend",
    "plot_voltages",
    "write_report",
]
