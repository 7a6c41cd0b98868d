"""Which channels a run stores, and which signal of each file is which."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

from rqagpu.errors import InputError
from rqagpu.readers.edf import Header, check_channel, read_signal
from rqagpu.readers.signal import Signal
from rqagpu.readers.text import Note, fold, listing

# With more EEG channels than this in a file, or in all files, the user must choose.
MOST_IN_A_FILE = 8
MOST_IN_A_STORE = 24

# Scalp sites of the 10-10 system, as folded labels. The ears and mastoids are only references.
_SITE = r"(?:fp|af|fc|ft|cp|tp|po|f|c|t|p|o|i)(?:z|10|[1-9])"
_REFERENCE = rf"{_SITE}|[am][12](?:[+/]?[am]?[12])?|ref|le|avg?|cle|lm"
_DERIVATION = re.compile(rf"(?:eeg[-_:]?)?({_SITE})(?:[-_:/]?({_REFERENCE}))?\.*")
# Some systems put "EEG" before every label.
_NOT_EEG = re.compile(
    r"e[ocmk]g|[lr]oc|chin|leg|resp|flow|thor|abd|snor|sao2|spo2|pulse|photic|mark|event|trig|stat"
    r"|imp|qual|^eeg[-_:]?(?:[aem][12]|x\d+|dc\d+|pg[12])(?:[-_:/]|$)"
)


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

    # What the store records: the file's own label.
    label: str
    sampling_rate: float
    read: Callable[[], Signal]


def locate(header: Header, choice: ChannelChoice) -> Source:
    """The chosen channel of a file, without reading its samples."""
    index = find_channel(header, choice)
    rate = header.channels[index].sampling_rate
    return Source(header.labels[index], rate, partial(read_signal, header, index))


def find_channel(header: Header, choice: ChannelChoice) -> int:
    """The index in `header.channels` of the chosen channel, which is fit to be read."""
    found = _matches(header.labels, choice)
    if not found:
        raise AbsentChannelError(
            f"{header.path} has no channel {' or '.join(map(repr, choice.labels))}. "
            + how_to_choose(header)
        )
    if len(found) > 1:
        label = header.labels[found[0]]
        raise InputError(
            f"{header.path} has {len(found)} channels labelled {label!r}; choose one with "
            f"--channel {label + '#1'!r} or {label + '#2'!r}. Its labels are "
            f"{listing(header.labels)}."
        )
    check_channel(header, found[0])
    return found[0]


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
    for label in asked:
        key = fold(label)
        known = (one for one in defined if key in map(fold, (one.name, *one.labels)))
        name = next((one for one in spellings if fold(one) == key), label.strip())
        choice = next(known, ChannelChoice(name, (name,)))
        present = any(_matches(header.labels, choice) for header in montages)
        if montages and not present and choice.name not in stored:
            others = ", nor has any other file" if len(headers) > 1 else ""
            raise InputError(
                f"{montages[0].path} has no channel {label!r}{others}. "
                + how_to_choose(montages[0])
            )
        chosen[choice.name] = choice
    return tuple(chosen.values())


def _default_channels(
    montages: Sequence[Header], stored: Sequence[str], note: Note
) -> tuple[ChannelChoice, ...]:
    """One channel for each EEG derivation. A recording has values for those that it holds."""
    spellings: dict[str, dict[str, str]] = {}
    wanted: dict[str, None] = {}
    for header in montages:
        eeg = [(_derivation(label), label) for label in header.labels if _is_eeg(label)]
        for key, label in eeg:
            spellings.setdefault(key, {}).setdefault(fold(label), label)
        if len(eeg) <= MOST_IN_A_FILE:
            wanted.update(dict.fromkeys(key for key, _ in eeg))
    # A plain "EEG" is the main channel, though SHHS puts it second.
    keys = sorted(wanted, key=lambda key: key != "eeg")
    names = list(stored) or [next(iter(spellings[key].values())) for key in keys]
    if not names:
        count = sum(map(_is_eeg, montages[0].labels))
        raise InputError(
            f"{montages[0].path} has {count or 'no'} channels labelled as EEG. "
            + how_to_choose(montages[0])
        )
    if not stored and len(names) > MOST_IN_A_STORE:
        raise InputError(
            f"The files have {len(names)} different EEG channels: {listing(names)}. "
            "Choose with --channel."
        )
    choices = []
    for name in names:
        labels = {fold(name): name, **spellings.get(_derivation(name), {})}
        choices.append(ChannelChoice(name, tuple(labels.values())))
    held = {tuple(bool(_matches(header.labels, one)) for one in choices) for header in montages}
    if sum(map(any, held)) > 1:
        note(
            f"The files differ in their EEG channels: {listing(names)} are stored apart. "
            "A cohort definition can give several labels one name."
        )
    return tuple(choices)


def _is_eeg(label: str) -> bool:
    key = fold(label)
    return bool(_DERIVATION.fullmatch(key)) or ("eeg" in key and not _NOT_EEG.search(key))


def _derivation(label: str) -> str:
    """The same for two spellings of one derivation, such as "EEG C3-A2" and "C3:A2"."""
    key = fold(label)
    if match := _DERIVATION.fullmatch(key):
        return "-".join(filter(None, match.groups()))
    return re.sub(r"[()]", "", key)


@lru_cache(maxsize=1024)
def _matches(labels: tuple[str, ...], choice: ChannelChoice) -> tuple[int, ...]:
    for wanted in map(fold, choice.labels):
        if found := _positions(labels, wanted):
            return found
        if numbered := re.fullmatch(r"(.*)#([1-9]\d{0,3})", wanted):
            number = int(numbered[2])
            if found := _positions(labels, numbered[1])[number - 1 : number]:
                return found
    return ()


def _positions(labels: Iterable[str], key: str) -> tuple[int, ...]:
    return tuple(index for index, label in enumerate(labels) if fold(label) == key)


def how_to_choose(header: Header) -> str:
    """The sentence that follows a refusal of a file's channels."""
    if not header.labels:
        return "It holds annotations only: it may be a hypnogram, but it is not a recording."
    return f"Choose with --channel among {listing(header.labels, most=160)}."
