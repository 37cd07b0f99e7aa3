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
from pipeline.report.time_plots import (
    hourly,
    plot_duration_curve,
    plot_open_times,
    plot_saving_over_time,
)

__all__ = [
    "hourly",
    "method_table",
    "plot_bounds",
    "plot_budget_curve",
    "plot_duration_curve",
    "plot_loadings",
    "plot_most_opened",
    "plot_network",
    "plot_open_times",
    "plot_performance_profile",
    "plot_saving_over_time",
    "plot_savings",
    "plot_solved",
    "plot_trend",
    "plot_voltages",
    "write_report",
]
