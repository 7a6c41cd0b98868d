"""Tables to hand in, for Word and LaTeX, with three rules and no grid as journals want them."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rqagpu.cohort.description import Table
from rqagpu.store.status import printable

# In characters: where a cell of words, and a heading, goes on to a new line.
_WIDEST_CELL, _WIDEST_HEADING = 44, 12
# In mm: A4, its margin, a character of a table, and the gap between two columns.
_PAGE, _MARGIN, _CHARACTER, _GAP = (210, 297), 15, 1.5, 3
_ROWS_OF_A_PAGE = 40

_EXPONENT = re.compile(r"(?<=\d)e([-+])0*(\d+)")
_GREEK = (
    "alpha", "beta", "gamma", "delta", "epsilon", "theta", "kappa", "mu", "pi", "rho", "sigma",
    "tau", "phi", "chi", "omega",
)  # fmt: skip
_LATEX = str.maketrans(
    {
        # pdfLaTeX stops at a Greek letter in text.
        **{unicodedata.lookup(f"GREEK SMALL LETTER {name}"): f"$\\{name}$" for name in _GREEK},
        **{letter: f"\\{letter}" for letter in "&%$#_{}"},
        # After the end of a row, these would be taken for its options.
        **{letter: f"{{{letter}}}" for letter in "[]*"},
        "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
        "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}",
        '"': r"\textquotesingle\textquotesingle{}", "≥": r"$\geq$", "≤": r"$\leq$",
        "±": r"$\pm$", "µ": r"$\mu$", "Δ": r"$\Delta$", "≠": r"$\neq$", "²": r"$^2$",
    }
)  # fmt: skip
# So that the one file can be compiled as it is, or be \input into a paper.
_LATEX_START = r"""% Compile this, or \input it with the packages booktabs and longtable.
\begingroup\expandafter\endgroup\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\endoftables{}
\else
  \documentclass{article}
  \usepackage[T1]{fontenc}
  \usepackage[paperwidth=WIDTHmm,paperheight=HEIGHTmm,margin=MARGINmm]{geometry}
  \usepackage{booktabs,longtable}
  \def\endoftables{\end{document}}
  \begin{document}
\fi
\begingroup\footnotesize\setlength{\tabcolsep}{4pt}\setlength{\LTcapwidth}{\linewidth}"""


def _widths(table: Table) -> list[int]:
    """The characters that each column needs."""
    widths = []
    for heading, *cells in zip(table.header, *table.rows, strict=True):
        # An exponent takes more room in print.
        longest = max((len(_EXPONENT.sub(r" x 10\1\2", cell)) for cell in cells), default=0)
        # Word would break a word that does not fit, and a heading is bold.
        word = max(map(len, heading.split()), default=0) + 1
        widths.append(max(min(longest, _WIDEST_CELL), min(len(heading), _WIDEST_HEADING), word))
    return widths


def _page(tables: Sequence[Table]) -> tuple[int, int]:
    """A4, turned on its side or made wider still if a table needs that."""
    needed = max((sum(_CHARACTER * x + _GAP for x in _widths(one)) for one in tables), default=0)
    needed = round(needed) + 2 * _MARGIN
    return _PAGE if needed <= _PAGE[0] else (max(needed, _PAGE[1]), _PAGE[0])


def write_latex(path: Path, tables: Sequence[Table], notes: Sequence[str]) -> None:
    width, height = _page(tables)
    start = _LATEX_START
    for name, size in {"WIDTH": width, "HEIGHT": height, "MARGIN": _MARGIN}.items():
        start = start.replace(name, str(size))
    lines = [start]
    for table in tables:
        lines += _latex_table(table)
    lines += [f"\\noindent {_escaped(note)}\\par" for note in notes]
    path.write_text("\n".join([*lines, r"\endgroup", r"\endoftables", ""]), encoding="utf-8")


def _escaped(text: str) -> str:
    # Two hyphens or commas would be joined into another sign.
    return re.sub(r"([-,])(?=\1)", r"\1{}", printable(text).translate(_LATEX))


def _latex_table(table: Table) -> Iterator[str]:
    widths = _widths(table)
    sides = ["l" if place < table.text_columns else "r" for place in range(len(widths))]

    def stacked(text: str, place: int, level: str) -> str:
        # "[95% CI]" stays on one line.
        text = text.replace("% CI", "%\N{NO-BREAK SPACE}CI")
        lines = textwrap.wrap(text, widths[place], break_long_words=False, break_on_hyphens=False)
        inside = r"\\".join(_escaped(line.replace("\N{NO-BREAK SPACE}", " ")) for line in lines)
        if len(lines) > 1:
            inside = (
                rf"\begin{{tabular}}[{level}]{{@{{}}{sides[place]}@{{}}}}{inside}\end{{tabular}}"
            )
        return rf"\quad {inside}" if text.startswith(" ") else inside

    def cell(text: str, place: int) -> str:
        if place < table.text_columns:
            return stacked(text.rstrip(), place, "t")
        signed = re.sub(r"(?<![\we])-(?=\d)", "$-$", _escaped(text))
        return _EXPONENT.sub(lambda x: rf"$\times10^{{{int(x[1] + x[2])}}}$", signed)

    header = " & ".join(stacked(text, place, "b") for place, text in enumerate(table.header))
    head, caption = rf"\toprule {header} \\ \midrule", rf"\caption{{{_escaped(table.caption)}}}"
    rows = [" & ".join(map(cell, row, range(len(row)))) + r" \\" for row in table.rows]
    if len(rows) <= _ROWS_OF_A_PAGE:
        yield from (r"\begin{table}[!ht]\centering\footnotesize", rf"{caption}\smallskip")
        yield from (rf"\begin{{tabular}}{{{''.join(sides)}}}", head, *rows)
        yield from (r"\bottomrule", r"\end{tabular}", r"\end{table}")
    else:
        yield "% This table runs over pages. Compile twice, so that its columns line up."
        yield from (rf"\begin{{longtable}}{{{''.join(sides)}}}", rf"{caption}\\")
        yield from (rf"{head} \endfirsthead", rf"{head} \endhead", r"\bottomrule \endfoot")
        yield from (*rows, r"\end{longtable}")
    if table.footer:
        yield rf"\noindent {_escaped(table.footer)}\par"


def write_word(path: Path, tables: Sequence[Table], notes: Sequence[str]) -> None:
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.shared import Mm, Pt, RGBColor

    document = docx.Document()
    document.core_properties.author, document.core_properties.comments = "", ""
    page, (width, height) = document.sections[0], _page(tables)
    page.page_width, page.page_height = Mm(width), Mm(height)
    page.orientation = WD_ORIENT.LANDSCAPE if width > height else WD_ORIENT.PORTRAIT
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
    normal, caption = document.styles["Normal"], document.styles["Caption"]
    normal.font.name, normal.font.size = "Times New Roman", Pt(9)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1.5)
    normal.paragraph_format.line_spacing = 1
    caption.font.color.rgb, caption.paragraph_format.keep_with_next = RGBColor(0, 0, 0), True
    caption.paragraph_format.space_before, caption.paragraph_format.space_after = Pt(12), Pt(4)
    for table in tables:
        document.add_paragraph(printable(table.caption), caption)
        _add_word_table(document, table, width - 2 * _MARGIN)
        if table.footer:
            document.add_paragraph(printable(table.footer))
    for note in notes:
        document.add_paragraph(printable(note))
    document.save(str(path))


def _add_word_table(document: Any, table: Table, room: float) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Mm

    grid = document.add_table(0, len(table.header))
    grid.autofit = False
    _narrow_margins(grid)
    needed = [_CHARACTER * width + _GAP for width in _widths(table)]
    for column, width in zip(grid.columns, needed, strict=True):
        column.width = Mm(width * min(room / sum(needed), 1.3))
    for number, texts in enumerate([table.header, *table.rows]):
        row = grid.add_row()
        if number == 0:
            # Repeated on every page.
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            paragraph, words = cell.paragraphs[0], printable(text).strip()
            if place >= table.text_columns:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            elif text.startswith(" "):
                paragraph.paragraph_format.left_indent = Mm(3)
            if number == 0:
                paragraph.add_run(words).bold = True
                _rule(cell, "top", "bottom")
            elif place < table.text_columns:
                paragraph.add_run(words)
            else:
                _add_numbers(paragraph, words)
            if 0 < number == len(table.rows):
                _rule(cell, "bottom")


def _narrow_margins(grid: Any) -> None:
    """Word's own margins of a cell are wider than the gap, and would break 16 into 1 and 6."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Mm

    margins, width = OxmlElement("w:tblCellMar"), str(Mm(_GAP / 4).twips)
    for side in ("left", "right"):
        margins.append(OxmlElement(f"w:{side}", {qn("w:w"): width, qn("w:type"): "dxa"}))
    grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")


def _add_numbers(paragraph: Any, text: str) -> None:
    """With 1e-05 as a power of ten."""
    start = 0
    for power in _EXPONENT.finditer(text):
        paragraph.add_run(f"{text[start : power.start()]}\N{MULTIPLICATION SIGN}10")
        paragraph.add_run(str(int(power[1] + power[2]))).font.superscript = True
        start = power.end()
    paragraph.add_run(text[start:])


def _rule(cell: Any, *sides: str) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    cell._tc.get_or_add_tcPr().append(borders)
