"""The look that every figure shares. It is set on each Axes, to leave rcParams to the user."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from streamhrv.decoding import blank_unprintable
from streamhrv.errors import Withheld
from streamhrv.report import fonts

Arguments = ParamSpec("Arguments")

HAIRLINE_PT = 0.5
LINE_PT = 0.9

_RATIO_FOR_POWERS_ONLY = 100
_RATIO_FOR_ROUND_STEPS = 6
_SUFFIXES = ((1e6, 1e6, "M"), (1e4, 1e3, "k"))  # from this value on, divide by this


@dataclass(frozen=True)
class Palette:
    """Okabe and Ito's colours, darkened for paper. `font_pt` is the size of a figure's text."""

    background: str = "#ffffff"
    panel: str = "#ffffff"
    text: str = "#141b24"
    muted: str = "#566274"
    border: str = "#c3cbd6"
    blue: str = "#0072b2"
    orange: str = "#d98c00"
    green: str = "#008a64"
    purple: str = "#b0558a"
    danger: str = "#c2410c"
    font_pt: float = 10.0

    def tint(self, colour: str, strength: float) -> str:
        """A solid blend with the panel, since EPS has no transparency."""
        blend = strength * np.array(to_rgb(colour)) + (1 - strength) * np.array(to_rgb(self.panel))
        return to_hex(tuple(blend))

    @property
    def bands(self) -> dict[str, str]:
        return {"vlf": self.purple, "lf": self.orange, "hf": self.blue}


PAPER = Palette()


def dress(axes: Axes, palette: Palette, x_label: str = "", y_label: str = "") -> None:
    """Light axes with their labels and a few plain ticks."""
    axes.set_facecolor(palette.panel)
    axes.set_axisbelow(True)
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=palette.border, linewidth=HAIRLINE_PT)
    dress_ticks(axes, palette)
    for axis, label in ((axes.xaxis, x_label), (axes.yaxis, y_label)):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(number_text))
        axis.set_label_text(label, color=palette.muted, **fonts.text_style(label, palette.font_pt))
        axis.labelpad = palette.font_pt / 3


def dress_ticks(axes: Axes, palette: Palette) -> None:
    axes.tick_params(
        which="both",
        color=palette.border,
        labelcolor=palette.muted,
        labelsize=palette.font_pt,
        labelfontfamily=list(fonts.base_families()),
        length=palette.font_pt / 3,
        width=HAIRLINE_PT,
        pad=palette.font_pt / 4,
    )


def decade_ticks(axes: Axes) -> None:
    """Round ticks for a logarithmic y axis. Call it once the limits are set."""
    low, high = axes.get_ylim()
    if high / low >= _RATIO_FOR_POWERS_ONLY:
        axes.yaxis.set_major_locator(LogLocator(numticks=7))
        axes.yaxis.set_major_formatter(FuncFormatter(decade_text))
    elif high / low >= _RATIO_FOR_ROUND_STEPS:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
    axes.yaxis.set_minor_locator(NullLocator())


def number_text(value: float, _position: int | None = None) -> str:
    """Short enough for the margin beside a plot, with no offset in a corner."""
    scale, suffix = next((pair for pair in _SUFFIXES if abs(value) >= pair[0]), (0, 1, ""))[1:]
    return f"{round(value / scale, 9):z.5g}{suffix}".replace("-", "−")


def decade_text(value: float, _position: int | None = None) -> str:
    return "1k" if round(value) == 1000 else number_text(value)


def title(axes: Axes, text: str, palette: Palette) -> None:
    text = fonts.wrap_within(text, size_pt(axes)[0], palette.font_pt, 1, bold=True)[0]
    style = fonts.text_style(text, palette.font_pt, bold=True)
    axes.set_title(text, loc="left", color=palette.text, pad=palette.font_pt / 2, y=1, **style)


def write(axes: Axes, x: float, y: float, text: str, palette: Palette, **style: Any) -> Text:
    text = "\n".join(map(blank_unprintable, text.split("\n")))
    style = {"color": palette.muted, **fonts.text_style(text, palette.font_pt), **style}
    return axes.text(x, y, text, **style)


def key(axes: Axes, palette: Palette) -> None:
    """A legend in the title's line, on the right, where it can hide no data."""
    legend = axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=8,
        frameon=False,
        prop=fonts.font(palette.font_pt),
        labelcolor=palette.muted,
        borderpad=0,
        borderaxespad=0.3,
        handlelength=0.9,
        handletextpad=0.35,
        columnspacing=0.9,
    )
    for text in legend.get_texts():
        text.set(**fonts.text_style(text.get_text(), palette.font_pt))


def size_pt(axes: Axes) -> tuple[float, float]:
    box = axes.get_window_extent()
    return box.width * 72 / axes.figure.dpi, box.height * 72 / axes.figure.dpi


def show_reason(axes: Axes, reason: str, palette: Palette) -> None:
    """In place of a figure that the data cannot support."""
    axes.set_facecolor(palette.tint(palette.border, 0.18))
    axes.spines[:].set_visible(False)
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    lines = fonts.wrap(reason, max(0.9 * size_pt(axes)[0], 40), palette.font_pt)
    text = "\n".join(["Withheld", *lines])
    style = {"color": palette.muted, **fonts.text_style(text, palette.font_pt)}
    # The base method, since that of a 3D Axes wants three coordinates.
    Axes.text(axes, 0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", **style)


def or_reason(
    draw: Callable[Concatenate[Axes, Arguments], None],
) -> Callable[Concatenate[Axes, Arguments], None]:
    """Let a drawing function raise `Withheld`, and show the reason instead."""

    @wraps(draw)
    def drawing(axes: Axes, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        try:
            draw(axes, *arguments, **keywords)
        except Withheld as reason:
            given = (*arguments, *keywords.values())
            palette = next((value for value in given if isinstance(value, Palette)), PAPER)
            show_reason(axes, str(reason), palette)

    return drawing
