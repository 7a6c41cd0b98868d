"""`rqagpu doctor`."""

import platform
from contextlib import nullcontext, suppress
from importlib import import_module, metadata

import click

from rqagpu import __version__

_CORE = ("numpy", "scipy", "numba", "xarray", "zarr", "dask", "scikit-learn")
# What each optional package is for -> the names that it is distributed under.
_GPU_PACKAGES = {
    "CuPy, for the cuda back end": ("cupy-cuda12x", "cupy-cuda13x", "cupy"),
    "cuML, for cohort analyses on a GPU": ("cuml-cu12", "cuml-cu13", "cuml"),
    "dask-cuda, which keeps workers near their GPUs": ("dask-cuda",),
}


@click.command("doctor")
def command() -> None:
    """Say what is installed, and test each back end.

    A back end is the code that does the counting, on the processor or on a graphics card (GPU).
    Each one that can run here is compared with the reference code, and the exit status is 1 if one
    gives other answers. Having no GPU is not a failure.
    """
    from rqagpu.engine.backends import LOADERS, choose_backend
    from rqagpu.engine.cuda.installation import describe_devices, install_line

    click.echo(f"rqagpu {__version__}, Python {platform.python_version()}, {platform.platform()}")
    click.echo(", ".join(_installed(name) or f"{name} is missing" for name in _CORE))

    click.echo("\nGPU packages")
    packages = {purpose: _installed(*names) for purpose, names in _GPU_PACKAGES.items()}
    for purpose, found in packages.items():
        click.echo(f"  {purpose}: {found or 'not installed'}")
    if not all(packages.values()):
        click.echo(f"  With an NVIDIA GPU, {install_line()}. cuML and dask-cuda need Linux.")

    click.echo("\nDevices")
    devices = describe_devices()
    for line in [f"GPU {number}: {text}" for number, text in enumerate(devices)] or [
        "no GPU found"
    ]:
        click.echo(f"  {line}")

    click.echo("\nBack ends")
    sound = [
        _test(name, number)
        for name in LOADERS
        for number in (range(len(devices)) if name == "cuda" and devices else [None])
    ]
    click.echo(f"\nThe back end 'auto' is {choose_backend().name}.")
    if not all(sound):
        raise SystemExit(1)


def _installed(*names: str) -> str:
    found = []
    for name in names:
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return " and ".join(found) + (" (these conflict; keep one)" if len(found) > 1 else "")


def _test(name: str, device: int | None) -> bool:
    """Print the state of a back end. False only if it is there, and cannot be trusted."""
    from rqagpu.engine.backends import choose_backend
    from rqagpu.engine.selfcheck import verify
    from rqagpu.errors import BackendError

    # The name comes first, as compiling takes a while, and a crash should show where it was.
    click.echo(f"  {name if device is None else f'{name} on GPU {device}'}: ", nl=False)
    backend = None
    try:
        with nullcontext() if device is None else import_module("cupy").cuda.Device(device):
            backend = choose_backend(name)
            verify(backend)
    except RuntimeError as error:  # Ours, or CUDA's for a device that is busy or barred.
        absent = backend is None and isinstance(error, BackendError)
        click.echo(f"{'not available' if absent else 'FAILED'}. {error}")
        return absent
    click.echo("works (the reference)" if name == "numpy" else "works, and agrees with NumPy")
    return True
