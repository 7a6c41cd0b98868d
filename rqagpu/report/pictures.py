"""A figure as the page holds it: one image for a wide screen, and one for a phone."""

import base64
import io
from itertools import pairwise
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

from rqagpu.cohort.description import Drawing
from rqagpu.report.blocks import Picture, Png
from rqagpu.report.figure_files import ONE_COLUMN, STYLE, journal_figure, mark_synthetic

# In inches. A phone that shows `_PHONE` of them has type of over 10 pixels.
PAGE_WIDTH, _PHONE = 10, 5.2
_DPI, _PHONE_DPI = 160, 220
# In points, for a figure that is drawn again in one column.
_PHONE_TYPE, _SMALLEST_PHONE_TYPE = 8, 6.6
# In pixels: the strip at the foot of a figure that says "Synthetic data", and the gap between rows.
_MARK_HEIGHT, _GAP = 30, 20


def picture(drawing: Drawing, width: float, *, synthetic: bool) -> Picture:
    """The drawing, `width` inches wide."""
    layout = ConstrainedLayoutEngine(wspace=0.05)
    figure = Figure((width, drawing.height), dpi=_DPI, layout=layout)
    drawing.draw(figure)
    if synthetic:
        mark_synthetic(figure)
    wide = _pixels(figure)
    narrow = _stacked(figure, wide, synthetic=synthetic)
    if narrow is None:
        with matplotlib.rc_context(STYLE | {"font.size": _PHONE_TYPE, "figure.dpi": _PHONE_DPI}):
            column = journal_figure(drawing, ONE_COLUMN, _SMALLEST_PHONE_TYPE, synthetic=synthetic)
            narrow = _pixels(column)
    return Picture(drawing.caption, _png(wide), _png(narrow))


def _pixels(figure: Figure) -> Image.Image:
    # Not `savefig`, which would go through the whole figure once more beforehand.
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _stacked(figure: Figure, image: Image.Image, *, synthetic: bool) -> Image.Image | None:
    """A row of panels, cut apart and put on further rows, which spares drawing it again."""
    if not _is_row(figure):
        return None
    foot = _MARK_HEIGHT if synthetic else 0
    height = image.height - foot
    boxes: list[Any] = [ax.get_tightbbox() for ax in figure.axes if ax.get_visible()]
    boxes.sort(key=lambda box: box.x0)
    blank = np.asarray(image)[:height].min(axis=(0, 2)) == 255
    cuts = [0, *(min(int(box.x1) + 2, image.width - 1) for box in boxes)]
    overlapping = any(left.x1 > right.x0 for left, right in pairwise(boxes))
    if overlapping or not blank[cuts[1:]].all():
        return None
    panels = [image.crop((start, 0, end, height)) for start, end in pairwise(cuts)]
    width = max(panel.width for panel in panels)
    columns = 2 if len(panels) > 3 else 1
    if width * columns > _PHONE * _DPI:
        return None
    rows, step = -(-len(panels) // columns), height + _GAP
    stack = Image.new("RGB", (columns * width, rows * step + foot), "white")
    for place, panel in enumerate(panels):
        row, column = divmod(place, columns)
        stack.paste(panel, (column * width + (width - panel.width) // 2, row * step))
    mark = image.crop((image.width - width, height, image.width, image.height))
    stack.paste(mark, (stack.width - width, rows * step))
    return stack


def _is_row(figure: Figure) -> bool:
    """Whether the figure is a row of panels, and nothing else such as a colour bar."""
    places: list[Any] = [ax.get_subplotspec() for ax in figure.axes]
    if None in places or figure.subfigs:
        return False
    shapes = {place.get_topmost_subplotspec().get_geometry()[:2] for place in places}
    return all(rows == 1 and columns > 1 for rows, columns in shapes)


def _png(image: Image.Image) -> Png:
    """With a palette, which is a third of the size."""
    image, file = image.quantize(256, Image.Quantize.FASTOCTREE), io.BytesIO()
    # Quantising averages the background with its palest neighbours.
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) > 250] = 255
    image.putpalette(palette.ravel().tolist())
    image.save(file, "PNG")
    return Png(base64.b64encode(file.getvalue()).decode(), *image.size)
