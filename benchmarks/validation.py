"""Prints the tables behind docs/validation.md: our figures on real nights beside the papers'."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import edfio
import numpy as np
import pandas as pd
import xarray as xr

import rqagpu
from benchmarks import validation_embedding
from devtools import planted_faults
from rqagpu import cohort, markers, sleep_wake
from rqagpu.conditioning import Band, condition
from rqagpu.markers.variables import DOUBTFUL_MARGIN
from rqagpu.sleep_wake.poincare import ENERGIES
from rqagpu.sleep_wake.scores import RATE

NIGHT, SHORT = "ucddb018", "dynamo"
STAGES = ["W", "N1", "N2", "N3", "REM"]
LENGTHS = (3, 15, 30)
EXPECTED = f"{NIGHT}-expected-epochs.csv"
SPINDLES, SPINDLE_TIMES = "snippets/data_N2_spindles_15sec_200Hz.txt", (3.5, 13.3)
NEEDED = (
    *(f"nights/{name}.{kind}" for name in (NIGHT, SHORT) for kind in ("edf", "eannot")),
    "partial-nights", SPINDLES,
)  # fmt: skip


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def cells(values: Any, digits: int = 1) -> list[str]:
    return ["-" if np.isnan(value) else f"{value:z.{digits}f}" for value in np.ravel(values)]


def joined(values: Any, digits: int = 1) -> str:
    return " / ".join(cells(values, digits))


def one(store: xr.Dataset, name: str) -> xr.Dataset:
    return store.sel(recording=name).isel(channel=0)


def agreement(store: xr.Dataset, folder: Path) -> Iterator[str]:
    if not (folder / EXPECTED).exists():
        yield f"There is no {EXPECTED} to compare with."
        return
    expected, rows = pd.read_csv(folder / EXPECTED), []
    means = markers.epoch_means(one(store, NIGHT), exclude="none")
    for name, measure, column in (("%R", "r", "recurrence"), ("%D", "d", "determinism")):
        found = means.sel(measure=measure, epoch=expected["epoch"].values)
        gaps = np.abs(found.values - expected[column].to_numpy())
        rows.append([name, *cells([np.median(gaps), gaps[1:-1].max(), gaps[[0, -1]].max()], 3)])
    title = f"Difference over {len(expected)} epochs"
    yield table([title, "Median", "Largest", "In the first or last epoch"], rows)


def carrubba(store: xr.Dataset, folder: Path) -> Iterator[str]:
    rows = [
        ["%R / %D, the paper's patient", "6.9 / 49.3", *[""] * 4],
        ["%R / %D, the paper's healthy subject", "12.2 / 59.7", *[""] * 4],
    ]
    for name in (NIGHT, SHORT):
        means = one(store, name)["stage_mean"].sel(scored_stage=STAGES, measure=["r", "d"])
        rows.append([f"%R / %D, {name}", *map(joined, means.values)])
    for name in (NIGHT, SHORT):
        index = one(store, name)["arousal_index_2012"].sel(night_part=STAGES)
        rows.append([f"Arousal index, 1/h, {name}", *cells(index, 0)])
    yield table(["", *STAGES], rows)

    partial = store.drop_sel(recording=[NIGHT, SHORT])
    changes = cohort.compare(partial, within="stage_mean.W,stage_mean.N3")
    rows = []
    for name, measure in (("%R", "r"), ("%D", "d")):
        row = changes.sel(marker=f"stage_mean.N3-W.{measure}")
        gap, low, high = cells([row[f"difference{end}"] for end in ("", "_low", "_high")])
        count = f"{int(row['increased'])} of {int(row['count_first'])}"
        rows.append([name, count, f"{gap} ({low} to {high})"])
    yield table(["Partial nights", "N3 above wake in", "N3 minus wake (95% interval)"], rows)

    curve = markers.phasic(np.loadtxt(folder / SPINDLES), 200).sel(span=0.2)
    peaks = np.interp(SPINDLE_TIMES, curve["phasic_time"], curve)
    yield table(
        ["Phasic %R, 0.2 s mean", "At the two spindles", "Median", "Time at 19 or more"],
        [["15 s of N2", joined(peaks), *cells(curve.median()), f"{(curve >= 19).mean():.0%}"]],
    )


def wang(store: xr.Dataset, _: Path) -> Iterator[str]:
    rows = [["The paper", "112 untreated, 164 on CPAP", "11.6", "45", "65 and 37"]]
    for name in (NIGHT, SHORT):
        night = one(store, name)
        rows.append([
            name,
            *cells(night["sleep_depth"].sel(sleep_part="sleep"), 0),
            *cells(night["wake_mean"].sel(wake_period="WASO", measure="r")),
            *cells(night["arousal_index_2013"].sel(night_part="WASO"), 0),
            *cells(night["relative_arousal_index"].sel(sleep_part="sleep"), 0),
        ])  # fmt: skip
    titles = ["Sleep depth, %", "%R awake", "Arousal index awake, 1/h", "Asleep, % of that"]
    yield table(["", *titles], rows)


def frilot(store: xr.Dataset, _: Path) -> Iterator[str]:
    night = one(store, NIGHT)
    shares = night["state_by_stage"].sel(scored_stage=STAGES).to_pandas()
    shares = shares.assign(light=shares["N1"] + shares["N2"])[["W", "REM", "light", "N3"]]
    published = ([66, 15, 19, 0], [43, 23, 34, 0], [17, 25, 55, 3], [2, 6, 52, 40])
    rows = [
        [f"{state}, % in W / REM / light / deep", joined(paper, 0), joined(ours, 0)]
        for (state, ours), paper in zip(shares.iterrows(), published, strict=True)
    ]
    for kind, paper in (("state", [24, 9, 4]), ("stage", [4, 2, 1])):
        title = f"Singlets / doublets / triplets of {kind}s, %"
        rows.append([title, joined(paper, 0), joined(night[f"{kind}_runs"], 0)])
    for period, means in (
        ("pre_sleep", [10.7, 55.4, 73.0, 20.7]),
        ("WASO", [15.1, 64.6, 51.9, 16.7]),
        ("post_sleep", [10.7, 56.2, 73.0, 20.8]),
    ):
        ours = night["wake_mean"].sel(wake_period=period)
        rows.append([f"`{period}`, r / d / f_r / f_d", joined(means), joined(ours)])
    passed = (night["state_test_p"] < 0.05).values
    rows.append(["Tests between states with p < 0.05", "over 96%", f"{passed.mean():.0%}"])
    yield table(["", "The paper, 149 people", NIGHT], rows)


def brignol(store: xr.Dataset, folder: Path) -> Iterator[str]:
    result = cohort.sleep_wake(store).isel(channel=0)
    aucs, ecf = result["subject_auc"], [0.83, 0.90, 0.93]
    rows = []
    for name, classifier, paper in (
        ("ECF, Teager-Kaiser", "calibrated_teager", joined(ecf, 2)),
        ("ECF, curvature", "calibrated_curvature", ""),
        ("Two-band SVM", "band_svm", joined([0.69, 0.74, 0.87], 2)),
    ):
        own, pooled = aucs.sel(classifier=classifier), result["auc"].sel(classifier=classifier)
        figures = (own.sel(subject=NIGHT), own.mean("subject"), pooled)
        rows.append([name, paper, *(joined(values, 2) for values in figures)])
    people = f"Mean of {int(aucs.isel(length=0, classifier=0).count())} people"
    yield table(["AUC at 3 / 15 / 30 s", "The paper", NIGHT, people, "Pooled"], rows)

    calls = result.sel(length=30)
    yield table(
        ["Calls at 30 s, pooled", "Sensitivity, %", "Specificity, %"],
        (
            [f"`{name}`", *cells([row["sensitivity"], row["specificity"]], 0)]
            for name, row in ((x, calls.sel(classifier=x)) for x in calls["classifier"].values)
        ),
    )

    signal = edfio.read_edf(folder / "nights" / f"{NIGHT}.edf").signals[0]
    stages = one(store, NIGHT)["stage"].values[
        : int(len(signal.data) / signal.sampling_frequency / 30)
    ]
    rows = []
    for order, top in ((2, 70), (4, 70), (2, None), (4, None)):
        filtered = condition(signal.data, signal.sampling_frequency, Band(RATE, 0.5, top, order))
        slopes = {at: sleep_wake.slopes(filtered.reshape(-1, at * RATE)) for at in LENGTHS}
        found = [
            [
                sleep_wake.evaluate(sleep_wake.ecf(slopes[at], x), stages, length=at).auc
                for at in LENGTHS
            ]
            for x in ENERGIES
        ]
        band = f"0.5-{top} Hz" if top else "above 0.5 Hz"
        rows.append([f"Order {order}, {band}", *(joined(values, 2) for values in found)])
    yield table([f"AUC of {NIGHT} by filter", "Teager-Kaiser", "Curvature"], rows)


def lopour(store: xr.Dataset, _: Path) -> Iterator[str]:
    for header, rows in validation_embedding.tables(store):
        yield table(header, rows)


def faults(_: xr.Dataset, folder: Path) -> Iterator[str]:
    nights = {}
    for name in (NIGHT, SHORT):
        nights[name] = planted_faults.read_night(folder / "nights" / f"{name}.edf")
        for size in (15, 20):
            nights[f"{name} as SHHS, {size} µV"] = planted_faults.as_shhs(nights[name], size)
    windows = {name: night.measured() for name, night in nights.items()}
    clean, rows = {}, []
    for name, night in nights.items():
        clean[name] = markers.summarise(windows[name], night.stages)
        kept = markers.stage_means(windows[name], night.stages, exclude="none")
        change = (clean[name]["stage_mean"] - kept["stage_mean"]).sel(measure="r")
        shares = clean[name]["excluded_share"].sel(night_part=STAGES)
        rows.append([name, joined(shares), joined(change.sel(scored_stage=STAGES[2:]), 2)])
    titles = ["Left out of W / N1 / N2 / N3 / REM, %", "Change in %R of N2 / N3 / REM"]
    yield table(["Nothing planted", *titles], rows)

    rows = []
    for name in (NIGHT, f"{NIGHT} as SHHS, 15 µV"):
        for times in (30, 6, 4):
            faulty, stages = (
                planted_faults.with_faults(nights[name], times).measured(),
                nights[name].stages,
            )
            found = [markers.summarise(faulty, stages, **x) for x in ({"exclude": "none"}, {})]
            both = xr.concat([clean[name], *found], "way")
            depth = both["sleep_depth"].sel(sleep_part="sleep")
            deep = both["state_by_stage"].sel(state_name="S4", scored_stage="N3")
            rows.append([name, f"{times}", joined(depth), joined(deep, 0)])
    titles = ["Movement, times the median RMS", "Sleep depth", "N3 in S4, %"]
    yield table(["Clean / faults kept / faults left out", *titles], rows)

    long, rows = planted_faults.with_wake(nights[NIGHT]), []
    pairs = ((windows[NIGHT], nights[NIGHT].stages), (long.measured(), long.stages))
    for period in ("recording", "sleep"):
        found = [markers.find_states(*pair, period=period)["state_markers"] for pair in pairs]
        rows.append([f"`{period}`", *(joined(x.sel(measure="r"), 2) for x in found)])
    yield table(["%R of S1 to S4, by period", NIGHT, "With 16 h of wake added"], rows)

    rows = [
        [
            f"{hertz} Hz",
            f"{100 * times:.0f}",
            *cells(planted_faults.hum_effect(nights[NIGHT], hertz, times)),
        ]
        for hertz, times in ((50, 0.3), (50, 0.6), (50, 1.2), (50, 2.4), (60, 2.4))
    ]
    titles = ["RMS, % of the night's median", "`mains_residual`", "Change in %D", "With the notch"]
    yield table(["Hum added", *titles], rows)


def order(store: xr.Dataset, _: Path) -> Iterator[str]:
    night = one(store, NIGHT)
    margin, swapped = planted_faults.swaps(markers.epoch_means(night, exclude="none").values)
    rows = [[f"{NIGHT}, artefacts kept", "1", f"{margin:.2f}", f"{swapped:.0f}", f"{swapped:.0f}"]]
    means = [one(store, name)["epoch_mean"].values for name in store["recording"].values]
    means += [night["epoch_mean"].values[start : start + 400] for start in range(0, 421, 60)]
    margins, shares = np.array([planted_faults.swaps(x, k) for x in means for k in (4, 5)]).T
    doubtful = margins < DOUBTFUL_MARGIN
    for title, own in (("Doubtful", doubtful), ("Not doubtful", ~doubtful)):
        span = f"{margins[own].min():.2f} to {margins[own].max():.2f}"
        rows.append(
            [title, f"{own.sum()}", span, *cells([shares[own].mean(), shares[own].max()], 0)]
        )
    yield table(["", "Cases", "Margin", "Trials with a swap, mean %", "In the worst case"], rows)


SECTIONS = {
    "An independent implementation": agreement,
    "Carrubba 2012": carrubba,
    "Wang 2013": wang,
    "Frilot 2018": frilot,
    "Brignol 2012": brignol,
    "Lopour 2011": lopour,
    "Artefacts": faults,
    "The order of the states": order,
}


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    """Analyse the public recordings in FOLDER, laid out as docs/validation.md says."""
    missing = [name for name in NEEDED if not (folder / name).exists()]
    if missing:
        raise click.UsageError(f"{folder} lacks {', '.join(missing)}; see docs/validation.md.")
    with tempfile.TemporaryDirectory() as scratch:
        store = rqagpu.run(
            [folder / "nights", folder / "partial-nights"],
            Path(scratch, "validation.zarr"),
            analyses="markers,sleep_wake,features",
            workers=0,
            progress=False,
        ).compute()
    failed = list(store["reason"].values[store["status"].values != "done"])
    if failed:
        raise click.ClickException(" ".join(failed))
    for title, section in SECTIONS.items():
        click.echo("\n\n".join([f"## {title}", *section(store, folder)]) + "\n")


if __name__ == "__main__":
    main()
