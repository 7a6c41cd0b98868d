"""The methods, from what the store and its results say they were made with."""

from collections.abc import Iterable, Iterator

from rqagpu.analyses import available
from rqagpu.cohort.description import Text, shortened
from rqagpu.cohort.mixtures import automatic_stagers
from rqagpu.phrases import count, listed
from rqagpu.report.blocks import Section, table
from rqagpu.report.source import Source
from rqagpu.store import marks, parameters
from rqagpu.store.schema import DONE

# The heading of each analysis, in the order of the page. Any other comes after these.
_HEADINGS = {
    "recurrence": "Recurrence analysis",
    "markers": "Recurrence analysis",
    "sweep": "Sensitivity analyses",
    "surrogates": "Sensitivity analyses",
    "phasic": "Phasic recurrence and non-stationarity",
    "autocorrelation": "Phasic recurrence and non-stationarity",
    "sleep_wake": "Sleep-wake detection",
    "features": "Spectral analysis",
    "band_power": "Spectral analysis",
    "sleep_statistics": "Sleep architecture and scored events",
    "events": "Sleep architecture and scored events",
}
# How the text cites each paper -> its reference.
_PAPERS = {
    "Brignol et al. 2012": "Brignol A, Al-ani T, Drouot X (2012). EEG-based automatic sleep-wake "
    "classification in humans using short and standard epoch lengths. IEEE 12th International "
    "Conference on Bioinformatics & Bioengineering, 276-281.",
    "Carrubba et al. 2012": "Carrubba S, Kim PY, McCarty DE, Chesson AL Jr, Frilot C, Marino AA "
    "(2012). Continuous EEG-based dynamic markers for sleep depth and phasic events. Journal of "
    "Neuroscience Methods 208, 1-9.",
    "Feinberg and Floyd 1979": "Feinberg I, Floyd TC (1979). Systematic trends across the night in "
    "human sleep cycles. Psychophysiology. doi:10.1111/j.1469-8986.1979.tb02991.x.",
    "Frilot et al. 2018": "Frilot C, McCarty DE, Marino AA (2018). An original method for staging "
    "sleep based on dynamical analysis of a single EEG signal. Journal of Neuroscience Methods. "
    "doi:10.1016/j.jneumeth.2018.07.017.",
    "Lopour et al. 2011": "Lopour BA, Tasoglu S, Kirsch HE, Sleigh JW, Szeri AJ (2011). A "
    "continuous mapping of sleep states through association of EEG with a mesoscale cortical "
    "model. Journal of Computational Neuroscience 30, 471-487.",
    "Vallat and Walker 2021": "Vallat R, Walker MP (2021). An open-source, high-performance tool "
    "for automated sleep staging. eLife 10, e70092.",
    "Wang et al. 2013": "Wang L, Kim PY, McCarty DE, Frilot C, Chesson AL Jr, Carrubba S, Marino "
    "AA (2013). EEG recurrence markers and sleep quality. Journal of the Neurological Sciences "
    "331, 26-30.",
}


def section(source: Source, of_results: Iterable[tuple[str, str]]) -> Section:
    """`of_results` has the title and the sentences of each saved result."""
    stored, known = parameters(source.dataset), available()
    paragraphs = [("Recordings", _recordings(source))]
    for name in dict.fromkeys([*_HEADINGS, *stored]):
        methods = known[name].methods if name in known else None
        if name in stored and methods is not None:
            words = methods(stored[name], source.dataset)
            if name == "recurrence":
                words = " ".join([words, *_marked_stretches(source)])
            paragraphs.append((_HEADINGS.get(name, "Other analyses"), words))
    paragraphs += dict.fromkeys(of_results)
    parts: dict[str, Section] = {}
    for heading, words in paragraphs:
        parts.setdefault(heading, Section(heading, folded=False)).blocks.append(Text(words))
    text = " ".join(words for _, words in paragraphs)
    cited = [Text(reference) for name, reference in _PAPERS.items() if name in text]
    if cited:
        parts["References"] = Section("References", [*cited], folded=False)
    rows = [
        (f"{name}.{key}", ", ".join(map(str, value)) if isinstance(value, tuple) else value)
        for name, options in stored.items()
        for key, value in options.items()
    ]
    lead = "This text is written from the stored parameters. It omits results that are out of date."
    if not source.done.any():
        lead = "No recording has been analysed, so this text describes only the planned analysis."
    every = table("All parameters", ["Option", "Value"], rows, text_columns=2, folded=True)
    gist = "Text for a paper, with references and all parameters"
    return Section("Methods", [Text(lead, "note"), *parts.values(), every], "methods", gist)


def _recordings(source: Source) -> str:
    dataset = source.dataset
    kind = "synthetic EEG recording" if source.synthetic else "EEG recording"
    channels = dataset["channel"].values
    which = f"channel {shortened(listed(channels))}"
    if len(channels) > 1:
        which = f"channels {shortened(listed(channels))}, analysed separately"
    sentences = [
        f"We analysed {count(int(source.done.sum()), kind)} ({which}) with rqagpu "
        f"{dataset.attrs['rqagpu_version']}."
    ]
    if source.inclusion:
        sentences.append(source.inclusion)
    sentences += _exclusions(source)
    stagers = automatic_stagers(dataset.isel(recording=source.done))
    if len(stagers):
        sentences.append(
            f"Sleep stages were assigned automatically in {count(len(stagers), 'recording')} "
            f"without a scorer's hypnogram, from one EEG channel, by "
            f"{listed(sorted(set(stagers)))} (Vallat and Walker 2021)."
        )
    return " ".join(sentences)


def inclusion(conditions: Iterable[str], ending: str) -> str:
    """The sentence on the conditions of `where`, for the whole page or for one result."""
    quoted = shortened(listed(f"'{text}'" for text in conditions), 1000)
    return f"Only recordings that met {quoted} were included {ending}."


def _exclusions(source: Source) -> Iterator[str]:
    done = source.dataset["status"].values == DONE
    reasons = marks.reasons_counted(marks.marked_out(source.dataset)[done])
    if reasons:
        total = sum(reasons.values())
        each = "; ".join(f"{shortened(reason)}: {number:,}" for reason, number in reasons.items())
        yield (
            f"Another {count(total, 'recording')} {'was' if total == 1 else 'were'} marked as "
            f"unusable and excluded ({each})."
        )


def _marked_stretches(source: Source) -> Iterator[str]:
    if "marked_share" not in source.dataset:
        return
    shares = source.dataset["marked_share"].fillna(0).values[source.done]
    nights = int((shares > 0).any(axis=1).sum())
    if nights:
        yield (
            f"In {count(nights, 'recording')}, stretches that had been marked as bad were excluded "
            f"too (at most {shares.max():.3g}% of a channel's windows); the stages were unchanged."
        )
