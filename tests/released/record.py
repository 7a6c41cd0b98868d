"""Records what a release offers and what it stores. It is run once, with that release:

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/released/record.py /tmp/synthetic
"""

import inspect
import json
import runpy
import sys
import tarfile
from pathlib import Path

import click

import rqagpu
from rqagpu.cli import main

HERE = Path(__file__).parent
COMMANDS = (
    "run nights --covariates nights/people.csv --analyses all --backend numpy --workers 0 -o STORE",
    "cluster STORE",
    "classify STORE --by score<54 --markers night_mean --folds 2 --repeats 1 --permutations 4 "
    "--draws 1 --draw-size 4",
    "compare STORE --by site",
    "compare STORE --within stage_mean --name stages",
    "sleep-wake STORE --folds 2",
    "embed STORE --sample 100",
    "embed STORE --rank --sample 60 --size 16",
    "export STORE -o recordings.parquet",
    "export STORE --by epoch -o epochs.parquet",
)


def _parameters(function):
    return [
        [one.name, one.kind.name, one.default is one.empty]
        for one in inspect.signature(function).parameters.values()
    ]


def _describe(name, item):
    """The parameters of each callable, as name, kind and whether it is required."""
    if inspect.ismodule(item):
        yield name, None
        for member in item.__all__:
            yield from _describe(f"{name}.{member}", getattr(item, member))
    elif inspect.isclass(item) and not issubclass(item, BaseException):
        yield name, _parameters(item)
        for member in (one for one in vars(item) if not one.startswith("_")):
            yield from _describe(f"{name}.{member}", getattr(item, member))
    else:
        yield name, _parameters(item) if callable(item) and not inspect.isclass(item) else None


def interface():
    context, flags = click.Context(main), {}
    for name in main.list_commands(context):
        arguments = 0
        for one in main.get_command(context, name).params:
            arguments += isinstance(one, click.Argument)
            words = [f"argument {arguments}"] if isinstance(one, click.Argument) else one.opts
            shape = [0 if getattr(one, "is_flag", False) else one.nargs, one.multiple, one.required]
            flags |= {f"{name} {word}": shape for word in (*words, *one.secondary_opts)}
    return {"names": dict(_describe("rqagpu", rqagpu)), "flags": flags}


def _anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def record(folder):
    lines = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in items.items())
        + "\n}"
        for part, items in interface().items()
    )
    (HERE / "interface.json").write_text("{" + ",\n".join(lines) + "}\n")
    runpy.run_path(str(HERE / "nights.py"))["write_cohort"](folder / "nights")
    for command in COMMANDS:
        words = command.replace("STORE", "released.zarr").split()
        files = ("nights", "nights/people.csv", "released.zarr")
        words = [str(folder / x) if x in files or x.endswith(".parquet") else x for x in words]
        main(words, standalone_mode=False)
    with tarfile.open(HERE / "format-1.tar.xz", "w:xz") as archive:
        for name in ("released.zarr", "recordings.parquet", "epochs.parquet"):
            archive.add(folder / name, name, filter=_anonymous)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
