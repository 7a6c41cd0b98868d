"""Putting the page together, and writing it."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib.style
import xarray as xr

from rqagpu import __version__
from rqagpu.analyses.units import in_known_units
from rqagpu.checks import local_path, whole_number
from rqagpu.cohort.description import shortened
from rqagpu.cohort.stores import choose_channel, one_channel
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.outputs import check_not_input, check_place, replacing
from rqagpu.report import cohort_sections, figure_files, methods, nights, overview, quality
from rqagpu.report.blocks import Item, Section
from rqagpu.report.source import Source
from rqagpu.report.summary import Summary, summarise
from rqagpu.store.conditions import listed_conditions, meeting
from rqagpu.store.reader import SOURCE, Store
from rqagpu.store.root import Root, StorePath
from rqagpu.store.selections import (
    WHOLE_NIGHT,
    as_selection,
    check_labels,
    in_store_shape,
    input_files,
    is_cut_in_time,
)
from rqagpu.wording import flag, shown

_MARK = b'<meta name="generator" content="rqagpu report">'
_NIGHTS, _MOST_NIGHTS = 4, 100
_COMMAND = re.compile(r"`(rqagpu[ .][^`]*)`")


@checked_keywords
def write_report(
    store: Store,
    output: StorePath,
    *,
    recordings: str | Iterable[str] = (),
    nights: int | None = None,
    channel: str | None = None,
    overwrite: bool = False,
    where: str | Sequence[str] | None = None,
    figures: StorePath | None = None,
    figure_format: str = "pdf",
) -> Path:
    """Write one HTML file that needs no other, and return its path.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it. The page on a selection
        omits the saved results.
    output
        The file to write, whose name ends in .html. An earlier report is replaced.
    recordings
        The ids of the nights to show in detail.
    nights
        How many more nights to show, which are chosen as typical or outlying. By default there are
        4, or none if you name `recordings`.
    channel
        The channel to report on. By default the tables cover every channel, and the figures show
        the first.
    overwrite
        Whether to replace a file that is not a report, or not a figure of one.
    where
        Conditions that a recording must meet to be on the page, such as "flat_share < 5". They are
        tested in `channel`, or else in the first, and make the page one on a selection.
    figures
        A folder in which every figure is also saved for a journal, 89 and 180 mm wide.
    figure_format
        The format of those files: "pdf" or "svg".

    Examples
    --------
    >>> import rqagpu
    >>> cohort = rqagpu.store.open_store("example.zarr")
    >>> rqagpu.write_report(cohort.isel(channel=0), "report.html", nights=0).name
    'report.html'
    """
    given = as_selection(store, dask=False)
    conditions = listed_conditions(where)
    given, chosen = _meeting(given, conditions, channel)
    dataset = in_store_shape(given)
    check_labels(dataset, dataset.dims)
    root = Path(given.encoding[SOURCE]) if SOURCE in given.encoding else None
    path = _checked(local_path(output), root, overwrite)
    check_not_input(path, input_files(given))
    folder = None if figures is None else local_path(figures)
    if folder is not None:
        figure_files.check_folder(folder, figure_format, root, overwrite=overwrite)
    elif figure_format != "pdf":
        raise InputError(f"{flag('figure_format')} has no use without {flag('figures')}.")
    channels = [choose_channel(dataset, channel)] if channel else dataset["channel"].values
    source = Source(
        root or Path("selection"),
        dataset,
        list(map(str, channels)),
        chosen,
        figure_format if folder else None,
    )
    wanted = [recordings] if isinstance(recordings, str) else recordings
    rows = [source.row(name) for name in dict.fromkeys(map(str, wanted))]
    if nights is None:
        nights = 0 if rows else _NIGHTS
    further = whole_number("nights", nights, 0, _MOST_NIGHTS)
    # The page must not depend on the user's settings, which are put back afterwards.
    with matplotlib.style.context("default"):
        summary, sections = _content(source, rows, further, whole=_is_whole(source, root))
    if folder is not None:
        figure_files.save(sections, folder)
    if is_cut_in_time(given):
        summary.attention.insert(0, Item(WHOLE_NIGHT, "recordings"))
    templates = jinja2.Environment(autoescape=True, trim_blocks=True, finalize=_worded)
    templates.filters["split_at_commands"] = lambda words: _COMMAND.split(shown(words))
    page = templates.from_string((files(__package__) / "page.html").read_text("utf-8")).render(
        name=shortened(source.path.name),
        synthetic=source.synthetic,
        summary=summary,
        sections=sections,
        version=__version__,
        date=f"{datetime.now():%Y-%m-%d}",
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="backslashreplace")
    return path


def _meeting(
    dataset: xr.Dataset, conditions: Sequence[str], channel: str | None
) -> tuple[xr.Dataset, str]:
    """The recordings that meet the conditions, and a sentence that says so."""
    if not conditions:
        return dataset, ""
    kept = meeting(one_channel(in_known_units(dataset), channel)[0], conditions)
    if not kept.any():
        raise InputError(f"No recording meets the conditions of {flag('where')}.")
    sentence = methods.inclusion(conditions, f"({kept.sum():,} of {len(kept):,})")
    return dataset.isel(recording=kept), sentence


def _worded(value: object) -> object:
    """Advice names flags or keywords, as whoever asked for the page would type them."""
    return shown(value) if type(value) is str else value


def _is_whole(source: Source, root: Path | None) -> bool:
    if root is None:
        return False
    stored = Root.read(root)
    pairs = (("recording", source.ids), ("channel", source.dataset["channel"].values))
    return all(set(stored.values(name)) == set(labels) for name, labels in pairs)


def _content(
    source: Source, rows: list[int], further: int, *, whole: bool
) -> tuple[Summary, list[Section]]:
    sections = [overview.recordings(source), overview.troubles(source)]
    cohort = cohort_sections.read(source) if whole else cohort_sections.Cohort(whole=False)
    survey = quality.survey(source) if source.done.any() else None
    if survey is None:
        chosen = nights.requested(source, rows)
    else:
        sections += [quality.signal(source, survey), quality.outlying(source, survey)]
        chosen = nights.choose(source, survey, rows, further)
        sections.append(cohort_sections.section(source, cohort))
    if chosen:
        sections.append(nights.section(source, chosen, cohort.embedding))
    sections.append(methods.section(source, cohort.methods))
    return summarise(source, survey, cohort, sections), sections


def _checked(path: Path, store: Path | None, overwrite: bool) -> Path:
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(f"{path} is not an HTML file; give a name that ends in .html.")
    check_place(path, store)
    if path.exists() and not overwrite and not _is_report(path):
        raise InputError(
            f"{path} exists and is not an rqagpu report; give another name, or "
            f"{flag('overwrite', True)}."
        )
    return path


def _is_report(path: Path) -> bool:
    """Whether `write_report` wrote this file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _MARK in file.read(256)
