"""Draws the pictures in docs/images from the gallery's code: `python docs/draw_images.py`.

The pages are also read as plain Markdown, where nothing is drawn for them. So a page may show
`images/NAME.png`, where NAME is a heading of the gallery, and this script writes that file.
"""

import contextlib
import io
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import rqagpu

DOCS = Path(__file__).resolve().parent
FILE_NAMES = {"recurrence_plot": "recurrence"}
CELL = r"^### `(\w+)`$|^```\{code-cell\}\n(?::tags:[^\n]*\n)?(.*?)^```"


def gallery_cells() -> Iterator[tuple[str, str]]:
    """Each cell's code, with the function in the heading above it. The first has none."""
    name, page = "", (DOCS / "gallery.md").read_text(encoding="utf-8")
    for heading, code in re.findall(CELL, page, re.DOTALL | re.MULTILINE):
        if heading:
            name = heading
        else:
            yield name, code


def save(figure: Figure, path: Path) -> None:
    """With a palette of 256 colours, a picture takes a third of the room."""
    drawn = io.BytesIO()
    figure.savefig(drawn, dpi=110)
    Image.open(drawn).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(path)


def night_with_artefacts() -> Figure:
    """The example of artefacts.md."""
    folder = rqagpu.simulate("faulty", nights=2, hours=1, faults="all")
    store = rqagpu.run(folder, "faulty.zarr", cohort="shhs1", notch=50, workers=0, progress=False)
    return rqagpu.plot.night(store.isel(recording=0).sel(channel="C4-A1"))[0].figure


def main() -> None:
    pages = [DOCS.parent / "README.md", *DOCS.glob("*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    names: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, code in gallery_cells():
            exec(code, names)
            picture = f"images/{FILE_NAMES.get(name, name)}.png"
            if picture in text:
                save(pyplot.gcf(), DOCS / picture)
                print(f"Wrote docs/{picture}")
            pyplot.close("all")
        save(night_with_artefacts(), DOCS / "images" / "artefacts.png")


if __name__ == "__main__":
    main()
