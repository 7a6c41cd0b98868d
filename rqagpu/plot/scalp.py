"""A value of each channel as a map of the scalp, which MNE draws."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rqagpu import extras
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.labels import label
from rqagpu.plot import style
from rqagpu.plot.inputs import only

_FEWEST = 4
# References away from the scalp's sites, against which a channel is its own electrode's.
_NEUTRAL = {"", "a1", "a2", "m1", "m2", "a1+a2", "m1+m2", "ref", "le", "ar", "av", "avg", "average"}
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


@checked_keywords
def scalp_map(values: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """One value of each channel on the scalp, seen from above with the nose up. It needs MNE.

    Parameters
    ----------
    values
        A number for each of at least four channels, which are named after electrodes of the 10-05
        system, such as "C3", "EEG F4-M1" or "O1-REF". A channel without a value is left out.
    ax
        The axes to draw on. By default there is a new figure.

    Examples
    --------
    >>> import rqagpu, xarray
    >>> channels = ["F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1"]
    >>> depth = xarray.DataArray([190, 188, 171, 174, 150, 149], {"channel": channels})
    >>> ax = rqagpu.plot.scalp_map(depth.rename("sleep_depth").assign_attrs(units="percent"))
    """
    values = only(values, ["channel"])
    if "channel" not in values.dims:
        raise InputError("A scalp map needs a value for each channel; keep that dimension.")
    values = values.isel(channel=np.isfinite(values.values))
    info = electrodes(list(map(str, values["channel"].values)))
    import mne

    ax = style.axes(ax, (3.6, 3))
    low, high = float(values.min()), float(values.max())
    image, _ = mne.viz.plot_topomap(
        values.values, info, axes=ax, show=False, cmap="viridis", vlim=(low, high), contours=0,
        # A cubic would overshoot, and show peaks that no electrode has.
        image_interp="linear", extrapolate="head", res=128,
    )  # fmt: skip
    chosen = [x for x in style.PART_DIMENSIONS if x in values.coords] + ["measure", "power_band"]
    parts = [str(values[dim].item()) for dim in chosen if dim in values.coords]
    name = ".".join([str(values.name or "value"), *parts])
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.7)
    bar.set_label(label(name, values.attrs.get("units", "1")), **style.LITERAL)
    return ax


def electrodes(channels: Sequence[str]) -> Any:
    """MNE's description of where these channels are, if each has a place of its own."""
    extras.require("mne", "A scalp map")
    import mne

    # MNE has renamed this montage.
    kinds = mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage(
        "colin27_1005" if "colin27_1005" in kinds else "standard_1005"
    )
    known = {name.lower(): name for name in montage.ch_names}
    sites: dict[str, str] = {}
    references = set()
    for channel in channels:
        own, _, reference = (
            re.sub(r"^eeg[ _]*|[. ]+", "", channel.lower()).replace(":", "-").partition("-")
        )
        site = known.get(_OLD_NAMES.get(own, own))
        if site is None:
            raise InputError(
                f"The channel {channel!r} names no electrode; drop it from the selection."
            )
        if site in sites:
            raise InputError(
                f"{sites[site]!r} and {channel!r} are both at {site}; drop one of them."
            )
        sites[site] = channel
        references.add(reference)
    if len(references) > 1 and not references <= _NEUTRAL:
        raise InputError(
            "Bipolar channels have no single position; a scalp map needs referential ones."
        )
    if len(sites) < _FEWEST:
        raise InputError(
            f"A scalp map needs {_FEWEST} channels with a value, and has {len(sites)}."
        )
    return mne.create_info(list(sites), 100, "eeg").set_montage(montage)
