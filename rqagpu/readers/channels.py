"""Which channels a run stores, which signals of a file they are, and reading them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.channel_labels import (
    derivation,
    is_eeg,
    leads_of,
    positions,
    spelt_otherwise,
    usual_derivations,
)
from rqagpu.readers.edf import Header, check_channel, check_memory, read_signal, read_signals
from rqagpu.readers.signal import Signal, microvolts_in
from rqagpu.readers.text import Note, fold, listing

# The resampling filter is twenty times as long as the larger term of the ratio.
_LARGEST_RATIO_TERM = 10_000

# With more EEG channels than this in a file, or in all files, the user must choose.
_MOST_IN_A_FILE = 8
_MOST_IN_A_STORE = 24
_FOR_ALL = f"for all of them, give {wording.flag('channels', 'all')}"

# The most bytes of samples to read in one pass. Eight hours of two channels at 512 Hz fit.
_AT_ONCE = 2**26
# Each pass reads the whole file, so many channels get more room, in order to need no more passes.
_PASSES, _MOST_ROOMS = 4, 8


class AbsentChannelError(InputError):
    """A file lacks the channel, as many do in a folder of several montages."""


@dataclass(frozen=True)
class ChannelChoice:
    """A channel of the store, and the labels that it may have in a file, best first."""

    name: str
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Source:
    """Where a channel of the store is in one file."""

    # What the store records: the file's own label, or a difference such as "C3 - M2".
    label: str
    sampling_rate: float
    read: Callable[[], Signal]
    # The signals of the file that `read` takes: one, or a lead and its references.
    indices: tuple[int, ...] = ()


def locate(header: Header, choice: ChannelChoice) -> Source:
    """The chosen channel of a file, as recorded or else derived, without reading its samples."""
    indices = _indices(header, choice)
    rate = header.channels[indices[0]].sampling_rate
    if len(indices) == 1:
        check_channel(header, indices[0])
        read = partial(read_signal, header, indices[0])
        return Source(header.labels[indices[0]], rate, read, indices)
    _check_leads(header, indices)
    lead, *references = (_distinct_label(header.labels, index) for index in indices)
    reference = f"({' + '.join(references)})/2" if len(references) > 1 else references[0]
    return Source(
        f"{lead} - {reference}", rate, partial(_read_difference, header, indices), indices
    )


def _indices(header: Header, choice: ChannelChoice) -> tuple[int, ...]:
    terms = _matches(header.labels, choice)
    if not terms:
        raise AbsentChannelError(
            f"{header.path} has no channel {' or '.join(map(repr, choice.labels))}. "
            + how_to_choose(header)
        )
    for found in terms:
        if len(found) > 1:
            first, second = (_distinct_label(header.labels, index) for index in found[:2])
            raise InputError(
                f"{header.path} has {len(found)} channels labelled {header.labels[found[0]]!r}; "
                f"choose one with {wording.flag('channels', first)} or {second!r}. Its labels are "
                f"{listing(header.labels)}."
            )
    return tuple(found[0] for found in terms)


def _distinct_label(labels: Sequence[str], index: int) -> str:
    namesakes = positions(labels, labels[index])
    return labels[index] + (f"#{namesakes.index(index) + 1}" if len(namesakes) > 1 else "")


def choose_channels(
    headers: Sequence[Header],
    asked: Sequence[str],
    defined: Sequence[ChannelChoice],
    stored: Sequence[str],
    note: Note,
) -> tuple[ChannelChoice, ...]:
    """The channels asked for, else the cohort's, else the store's, else the files' EEG.

    `headers` are those of the readable files.
    """
    montages = list({header.labels: header for header in headers}.values())
    if not asked:
        return tuple(defined) or _default_channels(montages, stored, note)
    chosen: dict[str, ChannelChoice] = {}
    spellings = [*stored, *(label for header in montages for label in header.labels)]
    for labels in (one for text in asked for one in _expand(text, montages, defined, stored)):
        label, keys = labels[0], set(map(fold, labels))
        known = (one for one in defined if keys & set(map(fold, (one.name, *one.labels))))
        name = next((one for one in spellings if fold(one) in keys), label.strip())
        alike = (one for one in labels if fold(one) != fold(name))
        choice = next(known, None)
        if choice is None:
            choice = ChannelChoice(name, (name, *alike))
            _note_two_spellings(choice, montages, note)
        present = any(_matches(header.labels, choice) for header in montages)
        if montages and not present and choice.name not in stored:
            others = ", nor has any other file" if len(headers) > 1 else ""
            raise InputError(
                f"{montages[0].path} has no channel {label!r}{others}. "
                + how_to_choose(montages[0])
            )
        chosen[choice.name] = choice
    return tuple(chosen.values())


def _expand(
    text: str, montages: Sequence[Header], defined: Sequence[ChannelChoice], stored: Sequence[str]
) -> list[tuple[str, ...]]:
    """The spellings of each channel that `text` stands for, as a label, a list or a pattern."""
    known = [*stored, *(label for one in defined for label in (one.name, *one.labels))]
    choice = ChannelChoice(text, (text,))
    if fold(text) in map(fold, known) or any(_matches(one.labels, choice) for one in montages):
        return [(text,)]
    # The comma in C3-avg(A1,A2) separates nothing.
    items = [item.strip() for item in re.split(r",(?![^(]*\))", text) if item.strip()]
    if items and items != [text.strip()]:
        return [one for item in items for one in _expand(item, montages, defined, stored)]
    is_all = fold(text) == "all"
    if not (is_all or "*" in text or "?" in text):
        return [(text,)]
    if not montages:
        raise InputError(f"{text!r} cannot be matched with channels, as no file can be read.")
    # Only * and ? are wild, since labels hold brackets.
    pattern = fold(text).replace("[", "[[]")
    found: dict[str, dict[str, str]] = {}
    for header in montages:
        for index, label in enumerate(header.labels):
            if is_eeg(label) if is_all else fnmatchcase(fold(label), pattern):
                name = _distinct_label(header.labels, index)
                # Spellings of one derivation share a channel, as they do by default.
                key = derivation(name) if is_eeg(name) else fold(name)
                found.setdefault(key, {}).setdefault(fold(name), name)
    if not found:
        wanted = "labelled as EEG" if is_all else f"like {text!r}"
        raise InputError(
            f"{montages[0].path} has no channel {wanted}. " + how_to_choose(montages[0])
        )
    return [tuple(spellings.values()) for spellings in found.values()]


def _note_two_spellings(choice: ChannelChoice, montages: Sequence[Header], note: Note) -> None:
    for header in montages:
        spelt = [label for label in choice.labels if positions(header.labels, label)]
        if len(spelt) > 1:
            note(
                f"{header.path.name} has both {spelt[0]!r} and {spelt[1]!r}, and the first is "
                f"analysed; for the second, give {wording.flag('channels', spelt[1])}."
            )
            return


def _default_channels(
    montages: Sequence[Header], stored: Sequence[str], note: Note
) -> tuple[ChannelChoice, ...]:
    """One channel for each EEG derivation. A recording has values for those that it holds."""
    spellings: dict[str, dict[str, str]] = {}
    wanted: dict[str, None] = {}
    for header in montages:
        eeg = [(derivation(label), label) for label in header.labels if is_eeg(label)]
        for key, label in eeg:
            spellings.setdefault(key, {}).setdefault(fold(label), label)
        if len(eeg) <= _MOST_IN_A_FILE:
            wanted.update(dict.fromkeys(key for key, _ in eeg))
    # A plain "EEG" is the main channel, though SHHS puts it second.
    keys = sorted(wanted, key=lambda key: key != "eeg")
    names = list(stored) or [next(iter(spellings[key].values())) for key in keys]
    if not names:
        count = sum(map(is_eeg, montages[0].labels))
        too_many = f"More than {_MOST_IN_A_FILE} are analysed only on request; {_FOR_ALL}. "
        raise InputError(
            f"{montages[0].path} has {count or 'no'} channels labelled as EEG. "
            + (too_many if count else "")
            + how_to_choose(montages[0])
        )
    if not stored and len(names) > _MOST_IN_A_STORE:
        raise InputError(
            f"The files have {len(names)} different EEG channels: {listing(names)}. "
            f"Choose with {wording.flag('channels')}; {_FOR_ALL}."
        )
    choices = []
    for name in names:
        labels = {fold(name): name, **spellings.get(derivation(name), {})}
        choices.append(ChannelChoice(name, tuple(labels.values())))
    held = {tuple(bool(_matches(header.labels, one)) for one in choices) for header in montages}
    if sum(map(any, held)) > 1:
        note(
            f"The files differ in their EEG channels: {listing(names)} are stored separately. A "
            "cohort definition can give several labels one name."
        )
    for choice in choices:
        _note_two_spellings(choice, montages, note)
    for header in montages:
        warning = referential_warning(header.labels, tuple(names))
        if warning:
            note(f"{header.path.name} {warning}")
            break
    return tuple(choices)


@lru_cache(maxsize=1024)
def referential_warning(labels: tuple[str, ...], names: tuple[str, ...]) -> str | None:
    """What to say of a file, after its name, if the channels `names` lack their mastoid."""
    usual = usual_derivations(labels, names)
    if not usual:
        return None
    options = wording.flag("channels", list(usual[:2]))
    return (
        "has a referential montage: the scalp leads and the mastoids are stored separately, and "
        f"each lead is analysed as recorded. For the usual derivations, give {options}."
    )


@lru_cache(maxsize=1024)
def _matches(labels: tuple[str, ...], choice: ChannelChoice) -> tuple[tuple[int, ...], ...]:
    """The signals that fit each term of the channel. A recorded one comes before a difference."""
    for search in (positions, spelt_otherwise):
        for wanted in choice.labels:
            found = search(labels, wanted)
            if found:
                return (found,)
    return next(filter(None, (leads_of(labels, wanted) for wanted in choice.labels)), ())


def how_to_choose(header: Header) -> str:
    """The sentence that follows a refusal of a file's channels."""
    if not header.labels:
        return "It holds annotations only: it may be a hypnogram, but it is not a recording."
    usual = usual_derivations(header.labels, header.labels)
    difference = f", or a difference such as {usual[0]}" if usual else ""
    labels = listing(header.labels, most=160)
    return f"Choose with {wording.flag('channels')} among {labels}{difference}."


class ChannelReader:
    """Gives the signals of `choices` in their order, and holds only those still to come.

    It reads several at once, since a pass over the file takes about as long for all as for one.
    """

    def __init__(self, header: Header, choices: Sequence[ChannelChoice]) -> None:
        self._header = header
        self._waiting: list[tuple[int, ...]] = []
        for choice in choices:
            with suppress(InputError):  # The caller meets it again, in locating the channel.
                self._waiting.append(locate(header, choice).indices)
        self._ready: dict[int, Signal] = {}
        wanted = {index for indices in self._waiting for index in indices}
        self._room = min(max(_AT_ONCE, self._bytes(wanted) / _PASSES), _MOST_ROOMS * _AT_ONCE)

    def _bytes(self, indices: set[int]) -> int:
        return self._header.records * sum(self._header.channels[index].size for index in indices)

    def read_signal(self, source: Source) -> Signal:
        """The same as `source.read()`."""
        self._waiting.remove(source.indices)
        if not self._ready.keys() >= set(source.indices):
            self._ready, indices = {}, self._with_later_ones(source)
            self._ready = dict(zip(indices, read_signals(self._header, indices), strict=True))
        leads = [self._ready[index] for index in source.indices]
        needed = {index for later in self._waiting for index in later}
        self._ready = {index: one for index, one in self._ready.items() if index in needed}
        return _subtract(leads) if len(leads) > 1 else leads[0]

    def _with_later_ones(self, source: Source) -> list[int]:
        indices = set(source.indices)
        for later in self._waiting:
            more = indices.union(later)
            if self._bytes(more) > self._room:
                break
            indices = more
        return sorted(indices)


def _check_leads(header: Header, indices: Sequence[int]) -> None:
    """Refuse leads whose difference the header alone shows to be meaningless."""
    channels = [header.channels[index] for index in indices]
    for index in indices:
        check_channel(header, index)
    check_memory(header, channels[0], 4)
    labels = listing(one.label for one in channels)
    units = [one.unit for one in channels]
    if len(set(map(fold, units))) > 1 and not all(map(microvolts_in, units)):
        raise InputError(
            f"{header.path}: {labels} cannot be subtracted, as their units are {listing(units)}; "
            "correct the header, or choose a channel as it was recorded."
        )
    if not all(1e-15 < abs(one.gain / channels[0].gain) < 1e15 for one in channels):
        raise InputError(
            f"{header.path}: {labels} cannot be subtracted, as their physical ranges differ "
            "implausibly; correct the header."
        )
    ratios = [Fraction(channels[0].size, one.size) for one in channels]
    if max(max(one.as_integer_ratio()) for one in ratios) > _LARGEST_RATIO_TERM:
        raise InputError(
            f"{header.path}: {labels} cannot be subtracted, as their rates have no simple ratio; "
            "export them at one rate."
        )


def _read_difference(header: Header, indices: Sequence[int]) -> Signal:
    """The first of the channels minus the mean of the others, at the rate of the first."""
    return _subtract(read_signals(header, indices))


def _subtract(leads: Sequence[Signal]) -> Signal:
    """The physical difference, counted in the first lead's steps."""
    lead, *references = leads
    known = all(one.microvolts_per_step for one in leads)
    # What one unit of each reference is in the lead's unit, and its share of the mean.
    weights = [
        ((microvolts_in(one.unit) or 1) / (microvolts_in(lead.unit) or 1) if known else 1)
        / len(references)
        for one in references
    ]
    samples, offset = lead.samples.astype(np.float32), lead.offset
    for one, weight in zip(references, weights, strict=True):
        samples -= np.float32(weight * one.gain / lead.gain) * _at_rate_of(lead, one)
        offset -= weight * one.offset
    return Signal(samples, lead.sampling_rate, lead.gain, offset, lead.unit, leads=tuple(leads))


def _at_rate_of(lead: Signal, reference: Signal) -> np.ndarray:
    if reference.sampling_rate == lead.sampling_rate:
        return reference.samples.astype(np.float32)
    from scipy.signal import resample_poly

    ratio = Fraction(lead.sampling_rate / reference.sampling_rate)
    up, down = ratio.limit_denominator(_LARGEST_RATIO_TERM).as_integer_ratio()
    values = reference.samples.astype(np.float32)
    # The filter's ripple would turn an electrode's steady offset into a tone.
    level = np.float32(np.nanmean(values, dtype=np.float64))
    # NaN spreads by the filter's length, so that nothing is made up beside a gap.
    values = resample_poly(values - level, up, down, window=("kaiser", 8.0), padtype="edge") + level
    count = len(lead.samples)
    return np.pad(values[:count], (0, max(0, count - len(values))), mode="edge")
