"""Pictures of results. Each `plot_` function returns a Matplotlib Figure."""

from .cycle import plot_stock
from .demand import plot_demand
from .portfolio import plot_portfolio
from .profit import plot_contours, plot_profit, plot_surface
from .report import write_report
from .revenue import plot_revenue
from .robust import plot_robust
from .studies import plot_profiles, plot_sweep
from .tornado import plot_tornado

__all__ = [
    "plot_contours",
    "plot_demand",
    "plot_portfolio",
    "plot_profiles",
    "plot_profit",
    "plot_revenue",
    "plot_robust",
    "plot_stock",
    "plot_surface",
    "plot_sweep",
    "plot_tornado",
    "write_report",
]
