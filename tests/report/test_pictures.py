import base64
import io

import numpy as np
from PIL import Image

from rqagpu.cohort.description import Drawing
from rqagpu.report.pictures import picture


def test_a_row_of_panels_is_stacked_for_a_phone_with_each_label_beside_its_own_panel():
    def draw(figure):
        for ax, colour in zip(figure.subplots(1, 3), ("red", "lime", "blue"), strict=True):
            ax.text(1.05, 0.5, "\N{FULL BLOCK}", color=colour, transform=ax.transAxes)

    narrow = picture(Drawing("", 2, draw), 10, synthetic=False).narrow
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(narrow.data))).convert("RGB"))
    for row, third in enumerate(np.array_split(pixels.astype(int), 3)):
        assert set(third.argmax(axis=2)[np.ptp(third, axis=2) > 200]) == {row}


def test_one_wide_panel_is_drawn_again_for_a_phone():
    widths = []

    def draw(figure):
        widths.append(round(figure.get_figwidth(), 1))
        figure.add_subplot()

    picture(Drawing("", 2, draw), 10, synthetic=True)
    assert widths == [10, 3.5]
