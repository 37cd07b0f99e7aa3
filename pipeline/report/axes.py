"""What the plots share."""

from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes

OPENED, CONGESTED, BUILT, PLAIN = "#0072b2", "#d55e00", "#009e73", "#b4b9c0"
_COLOURS = colormaps["tab10"].colors  # type: ignore[attr-defined]
_DASHES = ("-", "--", ":")


def prepared(ax: Axes | None, x: str, y: str) -> Axes:
    """These axes, or new ones of pyplot's, with their labels."""
    if ax is None:
        from matplotlib import pyplot  # it picks a window system, which a report has no use for

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e8eb", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def style(index: int) -> dict[str, Any]:
    """The look of a method's line, by its place in the sorted methods."""
    dash, colour = divmod(index, len(_COLOURS))
    return {"color": _COLOURS[colour], "linestyle": _DASHES[dash % len(_DASHES)]}


def with_legend(ax: Axes, otherwise: str) -> Axes:
    """Name the lines beside the plot. If there are none, say why."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    else:
        say(ax, otherwise)
    return ax


def say(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color="#59636e")
    ax.set_axis_off()
