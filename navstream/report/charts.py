"""The report's pictures, each as an SVG file's bytes."""

import io
import math
from datetime import date

import matplotlib
import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from navstream.coverage import world
from navstream.report.numbers import Numbers, is_partial, shown

MAX_LABELS = 30  # of stations on the map
MAX_NARROW_LABELS = 8
MAX_VALUES = 14  # bars that each have their value
_CHART_IN = (4.2, 3.2)  # so that its text can still be read at the width of a phone
_INK, _BAR, _LIGHT, _NONE = "#18222c", "#23658f", "#8fbcd9", "#c22a2a"
_SHORT = ("#c22a2a", "#e8824a", "#f6d68f")  # clearly less than one station on average
_COVERED = LinearSegmentedColormap.from_list("covered", ["#cfe8df", "#5fb0b7", "#3a78b0"])


def _axes(width: float, height: float) -> Axes:
    axes = Figure((width, height), layout="constrained").add_subplot()
    axes.tick_params(colors=_INK)
    return axes


def _svg(axes: Axes) -> bytes:
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "navstream", "svg.fonttype": "path"}):
        axes.figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})  # type: ignore[union-attr]
    return content.getvalue()


def _as_shares(axes: Axes, label: str, legend: list[Artist]) -> bytes:
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    axes.set_ylabel(label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e1e6eb")
    axes.set_axisbelow(True)
    axes.figure.legend(
        handles=legend, loc="outside lower center", ncols=3, frameon=False, columnspacing=1, handlelength=1
    )
    return _svg(axes)


def _percent(share: float) -> str:
    """Rounding must not turn a few into none, or nearly all into all."""
    return "<0.1%" if 0 < share < 0.001 else ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def _label(axes: Axes, at: NDArray[np.int64], shares: NDArray[np.float64]) -> None:
    """Writes the bars' values above them. Of many bars, the highest has its value."""
    for index in range(len(at)) if np.ptp(at) < MAX_VALUES else [int(shares.argmax())]:
        upright = 5 <= np.ptp(at) < MAX_VALUES
        place, text = (at[index], shares[index]), _percent(shares[index])
        axes.annotate(text, place, (0, 3), textcoords="offset points", ha="center", rotation=90 * upright)


def daily_yield(numbers: Numbers) -> bytes:
    axes, days, partial = _axes(*_CHART_IN), numbers["days"], is_partial(numbers)
    at = np.array([date.fromisoformat(day["date"]) for day in days], "datetime64[D]").astype(np.int64)
    published, width = np.array([day["published"] for day in days]), 0.8 if len(days) < 60 else 1
    shares = whole = np.array([day["yield"] for day in days])
    legend: list[Artist] = []
    if partial:
        shares = np.array([(day["covered"] or day)["yield"] for day in days])
        axes.bar(at, shares, width, color=_LIGHT)
        legend.append(Patch(color=_LIGHT, label=f"covered span\n{_percent(numbers['covered']['yield'])}"))
    axes.bar(at, whole, width, color=_BAR)
    legend.append(Patch(color=_BAR, label=f"whole day\n{_percent(numbers['yield'])}"))
    _label(axes, at[published], shares[published])
    if len(absent := at[~published]):
        legend += axes.plot(absent, 0 * absent, "x", color=_NONE, clip_on=False, label="not\npublished")
    ticks = slice(None, None, math.ceil(len(days) / 5))
    axes.set_xticks(at[ticks], [day["date"][5:] for day in days[ticks]])
    axes.set(ylim=(0, 1), xlim=(at[0] - 1, at[-1] + 1), xlabel="GPS day")
    return _as_shares(axes, "yield", legend)


def histogram(numbers: Numbers) -> bytes:
    axes, counts = _axes(*_CHART_IN), np.array(shown(numbers)["multiplicity"])
    at, shares, legend = np.arange(len(counts)), counts / counts.sum(), list[Artist]()
    for name, colour, part in (
        ("missing", _NONE, slice(1)),
        ("single", _LIGHT, slice(1, 2)),
        ("confirmed", _BAR, slice(2, None)),
    ):
        if len(at[part]) > 60:
            axes.stairs(shares[part], np.append(at[part], len(at)) - 0.5, fill=True, color=colour)
        else:
            axes.bar(at[part], shares[part], color=colour)
        legend.append(Patch(color=colour, label=f"{name}\n{_percent(counts[part].sum() / counts.sum())}"))
    _label(axes, at, shares)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.set_xlabel("stations that delivered the page")
    axes.margins(y=0.1)
    return _as_shares(axes, "pages sent", legend)


def world_map(numbers: Numbers, narrow: bool) -> bytes:
    """A `narrow` one is for a phone."""
    axes, grid = _axes(4.2, 3.3) if narrow else _axes(10, 4.9), shown(numbers)["map"]
    mean = np.array(grid["mean_multiplicity"], float)
    above = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(1, max(2, np.nanmax(mean)))
    levels = [0, 0.25, 0.6, 0.95, *(level for level in above if level > 1)]
    colours = ListedColormap([*_SHORT, *_COVERED(np.linspace(0, 1, len(levels) - 4))])
    norm = BoundaryNorm(levels, colours.N, clip=True)
    mesh = axes.pcolormesh(grid["longitude_edges_deg"], grid["latitude_edges_deg"], mean, cmap=colours, norm=norm)
    mesh.set(edgecolor="face", linewidth=0.2)  # or seams show between the cells
    side, shrink = ("bottom", 0.95) if narrow else ("right", 0.85)
    axes.figure.colorbar(
        mesh, ax=axes, label="mean multiplicity", ticks=levels, format="%g", location=side, shrink=shrink, pad=0.02
    )
    world.draw(axes, _INK)
    if narrow:
        axes.set(xticks=[], yticks=[])
    legend = [
        Line2D([], [], linestyle="", marker="^", markersize=8, color="white", markeredgecolor=_INK, label="station"),
        Patch(facecolor="white", edgecolor=_INK, label="no satellite passed"),
    ]
    axes.figure.legend(handles=legend, loc="outside lower center", ncols=2, frameon=False)

    _draw_stations(axes, numbers, narrow)
    return _svg(axes)


def _draw_stations(axes: Axes, numbers: Numbers, narrow: bool) -> None:
    stations = {name: each for name, each in numbers["stations"].items() if each["latitude_deg"] is not None}
    few = len(stations) <= (MAX_NARROW_LABELS if narrow else MAX_LABELS)
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    places = [((each["longitude_deg"] + 180) % 360 - 180, each["latitude_deg"]) for each in stations.values()]
    x, y = np.reshape(places, (-1, 2)).T
    axes.scatter(x, y, s=(70 if few else 14) / (1 + narrow), marker="^", c="white", edgecolors=_INK, zorder=3)
    taken: list[tuple[float, float, float]] = []  # each name's middle and half its width, in degrees
    letter_deg, line_deg = (10, 14) if narrow else (4.5, 7)
    for name, (east, north) in zip(stations, places, strict=True) if few else ():
        half = letter_deg * len(name := name[:32]) / 2
        east = min(max(east, half - 180), 180 - half)
        for at in (north + line_deg, north - line_deg):  # a name with no room is left out
            if all(abs(east - x) > half + other or abs(at - y) > line_deg for x, y, other in taken):
                style = {"fontweight": "bold", "path_effects": halo, "parse_math": False, "in_layout": False}
                axes.text(east, at, name, ha="center", va="center", **style)  # type: ignore[arg-type]
                taken.append((east, at, half))
                break
