"""Figures and pages as files, in the format that the extension names."""

import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.typing import NDArray
from PIL import Image

from streamhrv.errors import InputError
from streamhrv.formats.writing import atomic_write, check_destination
from streamhrv.report import fonts
from streamhrv.version import __version__

DPI = 300

# Each raster extension's Pillow format and mode.
_RASTER = {
    ".png": ("PNG", "RGB"),
    ".jpg": ("JPEG", "RGB"),
    ".jpeg": ("JPEG", "RGB"),
    ".tif": ("TIFF", "RGB"),
    ".tiff": ("TIFF", "RGB"),
    ".bmp": ("BMP", "RGB"),
    ".pcx": ("PCX", "RGB"),
    ".pbm": ("PPM", "1"),
    ".pgm": ("PPM", "L"),
    ".ppm": ("PPM", "RGB"),
}
_RASTER_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "TIFF": {"compression": "tiff_lzw"},
}
FORMATS = (".pdf", ".svg", ".eps", *_RASTER)
_DITHERED_GREYS = (100, 240)
_MULTIPAGE = (".pdf", ".tif", ".tiff")

_RENDERING: dict[Any, Any] = {
    "pdf.fonttype": 42,  # embedded TrueType: text that can be searched, copied and edited
    "pdf.use14corefonts": False,
    "ps.fonttype": 3,
    "ps.useafm": False,
    "svg.fonttype": "path",  # a viewer that lacked the font would break the layout
    "svg.hashsalt": "streamhrv",
    "text.hinting": "none",  # so that text in pixels is as wide as it was measured
    "savefig.bbox": "standard",
    "savefig.transparent": False,
    "savefig.facecolor": "auto",
}
_RENDERING_LOCK = threading.RLock()  # matplotlib's settings are global


def check_report_path(path: Path | str, overwrite: bool = False) -> None:
    """Refuse a path before any work is done for it."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(
            f"{path}: the extension must name a format. Use one of: {', '.join(FORMATS)}."
        )
    check_destination(path, overwrite)


def save_figure(figure: Figure, path: Path | str, overwrite: bool = False) -> None:
    save_pages([figure], path, overwrite)


def save_pages(
    pages: Sequence[Figure] | Figure, path: Path | str, overwrite: bool = False, dpi: int = DPI
) -> list[Path]:
    """Write a report or other figures, and return the paths. If one cannot be written, none is.

    pages: one or more matplotlib Figures.
    path: its extension picks the format. PDF and TIFF hold every page; other formats get
        `NAME.EXT`, `NAME-2.EXT` and so on.
    overwrite: whether to replace what is there.
    dpi: dots an inch, for formats made of pixels.

    >>> import streamhrv
    >>> figure = streamhrv.read("recordings/simulated-rest.txt").plot()
    >>> [path.name for path in streamhrv.save_pages([figure], "rest.pdf")]
    ['rest.pdf']
    """
    pages, path = [pages] if isinstance(pages, Figure) else pages, Path(path)
    check_report_path(path, overwrite)
    suffix = path.suffix.lower()
    groups = [list(pages)] if suffix in _MULTIPAGE else [[page] for page in pages]
    paths = [path, *(path.with_stem(f"{path.stem}-{n}") for n in range(2, len(groups) + 1))]
    with ExitStack() as stack:
        temporaries = [stack.enter_context(atomic_write(name, overwrite)) for name in paths]
        for group, temporary in zip(groups, temporaries, strict=True):
            with rendering():
                _write(group, temporary, suffix, dpi)
    return paths


def page_image(page: Figure, dpi: float = 100) -> NDArray[np.uint8]:
    """RGBA pixels, for a preview or a printer."""
    buffer = BytesIO()
    with rendering():
        page.savefig(buffer, format="tiff", dpi=dpi)
    with Image.open(buffer) as image:
        return np.array(image.convert("RGBA"))


def unprintable_characters(pages: Sequence[Figure]) -> list[str]:
    """The characters on these pages that no installed font has."""
    return fonts.missing_characters(_all_text(pages))


@contextmanager
def rendering() -> Iterator[None]:
    with _RENDERING_LOCK, matplotlib.rc_context(_RENDERING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # see `unprintable_characters`
        yield


def _all_text(pages: Sequence[Figure]) -> str:
    """All but the ticks, which hold only numbers, and would be laid out just to be searched."""
    texts: list[Text] = []
    for page in pages:
        texts += page.texts
        for axes in page.axes:
            texts += (child for child in axes.get_children() if isinstance(child, Text))
            texts += (axes.xaxis.label, axes.yaxis.label)
            texts += legend.get_texts() if (legend := axes.get_legend()) else ()
    return "".join(text.get_text() for text in texts)


def _picture(page: Figure, dpi: int, mode: str) -> Image.Image:
    picture = Image.fromarray(page_image(page, dpi))
    if mode == "1":
        # Dither only the middle tones, so that text stays solid and pale stripes stay clean.
        levels = np.interp(range(256), _DITHERED_GREYS, (0, 255))
        picture = picture.convert("L").point(levels.round().tolist())
    return picture.convert(mode)


def _write(pages: Sequence[Figure], path: Path, suffix: str, dpi: int) -> None:
    metadata = {"Creator": f"streamhrv {__version__}"}
    if suffix == ".pdf":
        from matplotlib.backends.backend_pdf import PdfPages

        if fonts.needs_postscript_outlines(_all_text(pages)):
            # matplotlib would embed such a font as TrueType, which strict viewers refuse.
            matplotlib.rcParams["pdf.fonttype"] = 3
        title = {"Title": pages[0].get_label()} if pages[0].get_label() else {}
        with PdfPages(path, metadata=metadata | title) as pdf:
            for page in pages:
                pdf.savefig(page, dpi=dpi)
    elif suffix in _RASTER:
        name, mode = _RASTER[suffix]
        first, *rest = (_picture(page, dpi, mode) for page in pages)
        more = {"save_all": True, "append_images": rest} if rest else {}
        first.save(path, name, dpi=(dpi, dpi), **_RASTER_OPTIONS.get(name, {}), **more)
    else:
        with path.open("wb") as file:  # given a name, EPS would take the temporary one as its title
            pages[0].savefig(file, format=suffix[1:], dpi=dpi, metadata=metadata)
