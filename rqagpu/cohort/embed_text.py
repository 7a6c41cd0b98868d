"""The results of `embed` and `rank_features` as lines of text."""

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.embedding.matching import FAR, MATCHES
from rqagpu.stages import N1, STAGE_NAMES

_COLUMNS = {
    "stage_epochs": ("epochs", "{:,}"),
    "stage_rejected": ("rejected", "{:.1%}"),
    "stage_mapped": ("positioned", "{:.0%}"),
    "stage_gain": ("mean L", "{:.2f}"),
    "stage_offset": ("mean offset, mV", "{:.2f}"),
    "stage_distance": ("distance", "{:.2f}"),
    "stage_poor_fit": ("poor fit", "{:.1%}"),
}


def summarise_embedding(result: xr.Dataset) -> list[str]:
    epochs = result["point_grid"].values < 0
    nights = len(set(result["point_recording"].values[epochs]))
    origin = "The saved embedding holds" if result.attrs["projected"] else "Fitted on"
    table = pd.DataFrame(
        {
            title: result[name].to_series().map(style.format, na_action="ignore")
            for name, (title, style) in _COLUMNS.items()
            if name in result
        }
    )[result["stage_epochs"].values > 0]
    lines = [
        f"{origin} {epochs.sum():,} epochs of {nights:,} recording{'s' * (nights != 1)} "
        f"({result.fitted_channel}) and "
        f"{(~epochs).sum()} model points; {int(result['point_rejected'].sum())} rejected.",
        f"Features: {', '.join(result['feature'].values)}; {result.neighbours} neighbours.",
        *_recipe(result),
        "",
        f"{result['channel'].item()}: {int(result['stage_epochs'].sum()):,} epochs placed",
        *table.to_string(na_rep="-", index_names=False).splitlines(),
    ]
    if "stage_distance" in result:
        lines.append(
            f"The distance from the model is a median, in standard deviations; over {FAR:g} is a "
            "poor fit."
        )
    if "composite" in result and (result["composite"] >= N1).any():
        codes = result["composite"].values
        won = [
            f"{name} {np.sum(codes == code)}" for code, name in STAGE_NAMES.items() if code >= N1
        ]
        confidence = float(result["confidence"].mean())
        lines += ["", f"Composite map, in grid points: {', '.join(won)}; mean confidence "
                  f"{confidence:.2f}."]  # fmt: skip
    return lines + (["", *result.attrs["notes"].splitlines()] if result.attrs["notes"] else [])


def _recipe(result: xr.Dataset) -> list[str]:
    if "gain" not in result:
        return []
    if result.attrs.get("recipe", "paper") == "paper":
        return ["Positions: the paper's recipe, which changes markedly with --seed."]
    names = ", ".join(result["matched_feature"].values)
    return [f"Positions: the {MATCHES} model signals nearest in {names}."]


def summarise_ranking(result: xr.Dataset) -> list[str]:
    lines = [
        f"{result.sizes['subset']:,} subsets on {result.epochs:,} epochs of "
        f"{result['channel'].item()}, REM against {result.deep_sleep}; "
        f"{int(result['best'].sum())} lead by both criteria.",
        "",
        "   A, %      B  features, as --features takes them",
    ]
    for place in range(min(10, int(result["separation"].count()))):
        row = result.isel(subset=place)
        names = ",".join(result["feature"].values[row["members"].values])
        lines.append(f"{float(row['separation']):7.1f}  {float(row['mixing']):5.3f}  {names}")
    return [
        *lines,
        "",
        "A and B are measured on the epochs that chose the subsets, so they flatter.",
    ]
