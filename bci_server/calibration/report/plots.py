"""The plots of the report and of `compare`. Users' labels are drawn as they are, never as TeX."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bci_server.core.electrodes import flatten, positions

_BLUE, _ORANGE, _GREY = "#2563eb", "#d97706", "#6b7280"
_MOST_MAPS = 6


def _plain(text: object, longest: int = 24) -> str:
    """matplotlib reads $…$ as maths, and hides a legend entry that starts with an underscore."""
    return f" {str(text)[:longest]}".replace("$", r"\$")


def _figure(width: float = 5.2, height: float = 3.3) -> Figure:
    return Figure((width, height), dpi=130, layout="constrained")


def _axes(x: str, y: str, figure: Figure | None = None, place: int = 111) -> tuple[Figure, Axes]:
    figure = figure or _figure()
    axes = figure.add_subplot(place, xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return figure, axes


def _as_share(axes: Axes) -> None:
    axes.set_ylim(0, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def rendered(figure: Figure, form: str = "png") -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # a label in a script that the font lacks
        figure.savefig(image, format=form)
    return image.getvalue()


def by_window(curves: Mapping[str, Mapping[str, Sequence[float]]], chance: float) -> Figure:
    """Each curve has `seconds`, `accuracy` and `itr`."""
    figure, left = _axes("Window (s)", "Accuracy", _figure(10.4, 3.4), 121)
    _, right = _axes("Window (s)", "ITR (bits/min)", figure, 122)
    for name, curve in curves.items():
        left.plot(curve["seconds"], curve["accuracy"], "o-", markersize=4, label=_plain(name))
        right.plot(curve["seconds"], curve["itr"], "o-", markersize=4)
    left.axhline(chance, color=_GREY, linestyle=":", label=" chance")
    _as_share(left)
    right.set_ylim(bottom=0)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def confusion(counts: Sequence[Sequence[int]], labels: Sequence[str]) -> Figure:
    figure, matrix = _figure(5.2, 4.2), np.array(counts)
    axes = figure.add_subplot(xlabel="Decoded", ylabel="Cued")
    shares = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    few, ticks = len(labels) <= 10, range(0, len(labels), len(labels) // 48 + 1)
    names = [_plain(labels[tick]) for tick in ticks]
    axes.set_xticks(ticks, names, rotation=30 if few else 90, fontsize=9 if few else 5)
    axes.set_yticks(ticks, names, fontsize=9 if few else 5)
    for (row, column), count in np.ndenumerate(matrix if few else matrix[:0]):
        axes.text(column, row, str(count), ha="center", va="center", color="w" if shares[row, column] > 0.5 else "k")
    return figure


def reliability(bins: Sequence[Mapping[str, float]]) -> Figure:
    figure, axes = _axes("Stated confidence", "Share that was right", _figure(5.2, 4.2))
    axes.plot([0, 1], [0, 1], color=_GREY, linestyle=":")
    axes.plot([each["confidence"] for each in bins], [each["accuracy"] for each in bins], "o-", color=_BLUE)
    for each in bins:
        place = (each["confidence"], each["accuracy"])
        axes.annotate(f"{each['count']:.0f}", place, xytext=(4, -12), textcoords="offset points", fontsize=8)
    _as_share(axes)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def curves(data: Mapping[str, Any], x: str, y: str) -> Figure:
    figure, axes = _axes(x, y)
    for name, values in data["curves"].items():
        axes.plot(data["x"], values, linewidth=1.1, label=_plain(name))
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=8)
    return figure


def _head(axes: Axes) -> None:
    axes.add_patch(Circle((0, 0), 1.0, fill=False, color=_GREY))
    axes.plot([-0.14, 0, 0.14], [0.99, 1.14, 0.99], color=_GREY, linewidth=1)
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")
    axes.axis("off")


def scalp_maps(maps: Mapping[str, Sequence[float]], channels: Sequence[str]) -> Figure:
    """On the head where the electrodes' names tell their places, and otherwise as bars."""
    shown, places = list(maps.items())[:_MOST_MAPS], flatten(positions(channels))
    figure = _figure(10.4, 2.8)
    for at, (title, values) in enumerate(shown, 1):
        axes = figure.add_subplot(1, len(shown), at)
        axes.set_title(_plain(title, 120 // len(shown)), fontsize=10)
        peak = float(np.abs(values).max()) or 1.0
        colours = matplotlib.colormaps["RdBu_r"](0.5 + np.array(values) / (2 * peak))
        if np.isnan(places).any(axis=1).mean() > 0.3:
            axes.barh([_plain(name) for name in channels], values, color=colours, edgecolor=_GREY, linewidth=0.3)
            axes.tick_params(labelsize=7 if len(channels) <= 20 else 3)
        else:
            _head(axes)
            axes.scatter(
                places[:, 0], places[:, 1], 110 if len(channels) <= 70 else 40, colours, edgecolors=_GREY, lw=0.4
            )
    return figure


def selection(picked: Sequence[str], accuracy: Sequence[float], channels: Sequence[str]) -> Figure:
    figure, axes = _axes("Electrodes", "Accuracy", _figure(10.4, 4.0), 122)
    axes.plot(range(1, len(accuracy) + 1), accuracy, "o-", color=_BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _as_share(axes)
    head, places = figure.add_subplot(121), flatten(positions(channels))
    _head(head)
    head.scatter(places[:, 0], places[:, 1], 14, "#d1d5db")
    for name, (x, y) in zip(channels, places, strict=True):
        if name in picked and np.isfinite(x):
            head.scatter(x, y, 150, _ORANGE)
            head.annotate(str(picked.index(name) + 1), (x, y), ha="center", va="center", fontsize=7, color="w")
    return figure
