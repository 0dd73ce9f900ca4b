"""The look that all figures share, and the files that each one becomes."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.rcsetup import cycler
from matplotlib.textpath import text_to_path

from tlsm_bids.derivatives.files import replacing, write_text

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*")
GREY, INK = "#6B7280", "#1F2933"
DIVERGING = "RdBu_r"
SEQUENTIAL = "viridis"

#: A journal's full width, in inches.
WIDTH = 7.2
DPI = 300

_STYLE: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # a fixed place, since finding one measures the whole axes
    "figure.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "legend.frameon": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    # Users' names stay text: `$x$` is no formula, and the words in an SVG can be edited.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # journals refuse Matplotlib's default kind of font
    "svg.hashsalt": "tlsm-bids",
    "image.interpolation": "nearest",
}

_IS_MIRRORED = ContextVar("is_mirrored", default=False)


@contextmanager
def mirrored_sides(is_mirrored: bool) -> Iterator[None]:
    """Within this block, label the sides of a brain by the lesion if the data were mirrored."""
    token = _IS_MIRRORED.set(is_mirrored)
    try:
        yield
    finally:
        _IS_MIRRORED.reset(token)


def side_label(letter: str) -> str:
    """The label of one end of a brain, such as L, R or A."""
    return {"L": "ipsi", "R": "contra"}.get(letter, letter) if _IS_MIRRORED.get() else letter


@contextmanager
def drawing(
    stem: Path, height: float, width: float = WIDTH, *, tidy: bool = True, with_pdf: bool = False
) -> Iterator[Figure]:
    """Give a figure, and save it as ``stem.svg`` and, at 300 dpi, as ``stem.png``.

    `tidy` lays the axes out automatically. Placing them yourself about halves the drawing time.
    """
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the SVG keeps such names whole
        figure = Figure((width, height), dpi=DPI, layout="constrained" if tidy else None)
        yield figure
        with replacing(stem.with_name(f"{stem.name}.png")) as partial:
            figure.savefig(partial, pil_kwargs={"compress_level": 2})
        figure.set_layout_engine("none")
        svg = io.StringIO()
        figure.savefig(svg, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
        write_text(stem.with_name(f"{stem.name}.svg"), svg.getvalue())
        if with_pdf:
            with replacing(stem.with_name(f"{stem.name}.pdf")) as partial:
                figure.savefig(partial, format="pdf", metadata={"CreationDate": None})


def colour(index: int) -> str:
    """The colour of a group."""
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    """The marker of a group, so that colour is never the only cue."""
    return MARKERS[index % len(MARKERS)]


def short(text: object, most: int = 28) -> str:
    """A name cut to fit a label. Its end stays, since that is often what tells names apart."""
    name, end = str(text), (most - 1) // 2
    return name if len(name) <= most else f"{name[: most - 1 - end]}…{name[-end:]}"


def text_width(text: str, size: float) -> float:
    """In inches, at a size in points. It needs no figure, and so is quick."""
    font = FontProperties(size=size)
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]) / 72


def fitted(text: str, inches: float, size: float) -> str:
    """A text that is cut, as by `short`, only if it is wider than this."""
    most = len(text)
    while most > 5 and (width := text_width(short(text, most), size)) > inches:
        most = max(min(most - 1, int(most * inches / width)), 5)
    return short(text, most)


def fit_y_label(axes: Axes, margin: float) -> None:
    """Cut the label to the axes' height, and narrow them if their left side needs more inches."""
    size, width, height = 7, axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi
    lines = [fitted(line, height + 0.1, size) for line in axes.get_ylabel().splitlines()]
    axes.set_ylabel("\n".join(lines), size=size)
    axes.tick_params(labelsize=size)
    ticks = axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
    needed = 0.19 + 0.12 * len(lines) + text_width(max(ticks, key=len, default=""), size)
    if needed > margin:
        box, share = axes.get_position(), (needed - margin) / width
        axes.set_position((box.x0 + share * box.width, box.y0, (1 - share) * box.width, box.height))
