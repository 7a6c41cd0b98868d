"""The words of scoring files, in English, French, German, Spanish, Italian and Dutch."""

import re
from functools import lru_cache

from rqagpu.readers.text import plain
from rqagpu.stages import N1, N2, N3, REM, UNSCORED, WAKE

# Stage 4 of Rechtschaffen and Kales. It is kept apart only until the epochs are laid out.
STAGE_4 = 5

# All without accents, spaces and the words for "sleep" and "stage".
_WORDS = {
    WAKE: "w wk wake awake wakefulness waking wakestate s0 n0 eveil eveille veille reveil wach "
    "wachen wachzustand vigilia despierto despierta veglia sveglio sveglia wakker waak waken",
    N1: "n1 s1 nr1 nrem1 nonrem1 nremn1",
    N2: "n2 s2 nr2 nrem2 nonrem2 nremn2",
    N3: "n3 s3 nr3 nrem3 nonrem3 nremn3 sws slowwave n3/4 s3/4 n3/n4 s3/s4 tief lentprofond "
    "profond profundo profondo diepe",
    STAGE_4: "n4 s4 nr4 nrem4 nonrem4 nremn4",
    REM: "r rem paradoxal paradoxical paradojico paradosso mor",
    UNSCORED: "? u uns unscored unknown notscored unstaged notstaged undefined none n/a na nan m "
    "mt mvt movement movementtime art artefact artifact l mouvement nonscore inconnu bewegung "
    "artefakt unbekannt movimiento artefacto desconocido movimento artefatto sconosciuto beweging "
    "onbekend",
}
_NAMES = {word: stage for stage, words in _WORDS.items() for word in words.split()}
# After the word "stage", as in "Sleep stage 4", a number is a name and not a code.
_AFTER_STAGE = {
    "0": WAKE, "1": N1, "2": N2, "3": N3, "4": STAGE_4, "i": N1, "ii": N2, "iii": N3,
    "iv": STAGE_4, "3/4": N3, "34": N3, "no": UNSCORED,
}  # fmt: skip
_STAGE = re.compile("stage(?!d)|stadium|e?stadio|stade|etapa|fase|phase")
_SLEEP = re.compile("sleep|(?:de|du)?sommeil|schlaf|(?:del?)?sueno|(?:del|di)?sonno|slaap")

_LIGHT = r"(?:lights?|licht(?:en)?|lumieres?|lu[cz](?:es|e|i)?)"
_SWITCHES = {
    "off": re.compile(
        rf"\b{_LIGHT} ?(?:off|out|aus|uit|eteintes?|apagadas?|spent[ae])\b|\bextinction des lum"
    ),
    "on": re.compile(
        rf"\b{_LIGHT} ?(?:on|an|ein|aan|allumees?|encendidas?|acces[ae])\b|\ballumage des lum"
    ),
}
_OTHER_EVENTS = re.compile(
    "arous|micro|ap[nh]|hypop|ipop|hipop|desat|spo2|snor|limb|plm|spindle|cap-|positi|supine|prone|"
    "left|right|calib|biocal|imped|eyes|record|start|stop|pause|resum|signal|artefa|artifa|bathroom"
)


@lru_cache(maxsize=1024)
def named_stage(label: str) -> int | None:
    """The stage that `label` names in words; None for a bare number or anything else."""
    # NSRR writes "Stage 2 sleep|2" and "SRO:Stage2Sleep", and Polyman adds "@@" and a channel.
    name, _, rest = label.partition("@@")[0].partition("|")
    if re.search(r"\||\d[\d:]", rest):
        return None  # A row of a table with | between its cells.
    # BIDS sidecars say it twice, as in "NonREM sleep stage 1 (N1)". "Arousal (REM)" is no stage.
    if twice := re.fullmatch(r"([^()]+)\(([^()]+)\)\s*", name):
        first, second = map(named_stage, twice.groups())
        return first if first == second else None
    text = re.sub(r"[\s_:.\u2010-\u2015-]|^s[rd]o:", "", plain(name))
    word = _SLEEP.sub("", _STAGE.sub("", text)).replace("rapideyemovement", "rem")
    word = word.replace("nonremn", "nremn")
    return _NAMES.get(word, _AFTER_STAGE.get(word) if _STAGE.search(text) else None)


def is_spelt_out(label: str) -> bool:
    """Whether the name of a stage says that it is one, as "Sleep stage R" does and "R" does not."""
    text = plain(label)
    return bool(_STAGE.search(text)) or text.startswith(("sleep-", "movement time"))


@lru_cache(maxsize=1024)
def lights_switch(label: str) -> str | None:
    """Whether the label says that the lights went "off" or "on"; None for any other."""
    text = re.sub(r"[\W_]+", " ", plain(label))
    return next((name for name, words in _SWITCHES.items() if words.search(text)), None)


def is_other_event(label: str) -> bool:
    """Whether the label is a usual one for something that is no stage."""
    text = plain(label)
    if lights_switch(label):
        return True
    return bool(_OTHER_EVENTS.search(text)) and not _STAGE.search(text)
