"""Synthetic nights in the file formats of SHHS. Every file says that it is synthetic."""

import datetime
import errno
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyedflib

from rqagpu.readers.header import SYNTHETIC_MARK
from rqagpu.readers.stage_labels import STAGE_4
from rqagpu.stages import EPOCH_SECONDS, N1, N2, N3, REM, WAKE
from rqagpu.synthetic.faults import Fault
from rqagpu.synthetic.montage import MONTAGE
from rqagpu.synthetic.people import YEARS_BETWEEN_VISITS, Person
from rqagpu.synthetic.sleep import Sleep

_CONCEPTS = {
    WAKE: "Wake|0",
    N1: "Stage 1 sleep|1",
    N2: "Stage 2 sleep|2",
    N3: "Stage 3 sleep|3",
    STAGE_4: "Stage 4 sleep|4",
    REM: "REM sleep|5",
}


def write_edf(path: Path, records: np.ndarray) -> None:
    """Write the digital samples of the montage as plain EDF."""
    # Creating it first gives the system's own reason if that cannot be done.
    path.touch()
    with pyedflib.EdfWriter(str(path), len(MONTAGE), pyedflib.FILETYPE_EDF) as writer:
        writer.setEquipment(SYNTHETIC_MARK)
        writer.setStartdatetime(datetime.datetime(1985, 1, 1, 22))
        writer.setSignalHeaders(
            [
                {
                    "label": lead.label,
                    "dimension": lead.unit,
                    "sample_frequency": lead.rate,
                    "physical_min": lead.physical[0],
                    "physical_max": lead.physical[1],
                    "digital_min": lead.digital[0],
                    "digital_max": lead.digital[1],
                    "transducer": "synthetic",
                    "prefilter": "",
                }
                for lead in MONTAGE
            ]
        )
        for record in records:
            writer.blockWriteDigitalShortSamples(record)
    # pyEDFlib does not raise when a write fails.
    if path.stat().st_size != 256 * (len(MONTAGE) + 1) + records.nbytes:
        raise OSError(errno.ENOSPC, "Could not be written in full; is the disk full", str(path))


def nsrr_xml(sleep: Sleep, faults: Sequence[Fault] = ()) -> str:
    """The stages, arousals and planted faults, as NSRR's annotation files give them."""
    events: list[tuple[str, str, float, float]] = [("", "Recording Start Time", 0, sleep.seconds)]
    events += [("Arousals|Arousals", "Arousal|Arousal ()", *span) for span in sleep.arousals]
    events += [("", f"Synthetic fault|{kind}", start, length) for kind, start, length in faults]
    onset = 0
    for stage, run in groupby(sleep.stages.tolist()):
        duration = len(list(run)) * EPOCH_SECONDS
        events.append(("Stages|Stages", _CONCEPTS[stage], onset, duration))
        onset += duration
    root = ElementTree.Element("PSGAnnotation")
    ElementTree.SubElement(root, "SoftwareVersion").text = SYNTHETIC_MARK
    ElementTree.SubElement(root, "EpochLength").text = str(EPOCH_SECONDS)
    scored = ElementTree.SubElement(root, "ScoredEvents")
    for kind, concept, start, length in events:
        event = ElementTree.SubElement(scored, "ScoredEvent")
        texts = (kind, concept, f"{start:.1f}", f"{length:.1f}")
        for tag, text in zip(
            ("EventType", "EventConcept", "Start", "Duration"), texts, strict=True
        ):
            ElementTree.SubElement(event, tag).text = text
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def covariate_table(people: Sequence[Person], visit: int) -> str:
    """The covariates of one visit, under SHHS's names."""
    years = (visit - 1) * YEARS_BETWEEN_VISITS
    rows = [f"nsrrid,mh_s{visit},age_s{visit},gender,bmi_s{visit},ahi_a0h3a,source"]
    rows += [
        f"{one.nsrrid},{one.mental_health},{one.age + years},{one.gender},{one.bmi},"
        f"{one.apnea_index},{SYNTHETIC_MARK}"
        for one in people
    ]
    return "\n".join(rows) + "\n"
