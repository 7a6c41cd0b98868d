"""The command line: a thin shell over the Python functions.

Each command is the `command` of the module that bears its name. Those modules import the rest of
rqagpu inside their functions, which keeps `--help` instant.
"""

import atexit
import gc
import pkgutil
import warnings
from importlib import import_module
from typing import Any

import click

from rqagpu import __version__, wording
from rqagpu.errors import InputError

# The steps of a study, as `--help` shows them. A command that is not listed here comes last.
_STEPS = {
    "Get started": ("demo", "doctor", "simulate"),
    "Measure the nights": ("scan", "run", "status", "phasic"),
    "Check the signals": ("view",),
    "Analyse the cohort": (
        "describe", "stages", "compare", "regress", "reliability", "classify", "cluster",
        "sleep-wake", "embed",
    ),
    "Write up the study": ("report", "export"),
    "Maintain a store": ("merge", "verify", "upgrade"),
}  # fmt: skip


def _modules() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]


def _flag_of(keyword: str) -> str | None:
    context = click.get_current_context(silent=True)
    for parameter in context.command.params if context else ():
        if isinstance(parameter, click.Option) and parameter.name == keyword:
            return parameter.opts[-1]
    return None


class _WrongUse(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        # A process that starts here is ours alone. Searching all that it has imported for garbage,
        # as it starts and again as it ends, would take longer than a night does.
        if not arguments and not keywords:
            gc.set_threshold(*gc.get_threshold()[:2], 100)
            atexit.register(gc.freeze)
        return super().__call__(*arguments, **keywords)

    def _by_step(self, ctx: click.Context) -> dict[str, dict[str, click.Command]]:
        listed = {name for names in _STEPS.values() for name in names}
        steps = _STEPS | {"Other commands": tuple(sorted(set(_modules()) - listed))}
        return {
            step: {name: found for name in names if (found := self.get_command(ctx, name))}
            for step, names in steps.items()
        }

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for commands in self._by_step(ctx).values() for name in commands]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        steps = {step: commands for step, commands in self._by_step(ctx).items() if commands}
        width = max(len(name) for commands in steps.values() for name in commands)
        for step, commands in steps.items():
            with formatter.section(step):
                formatter.write_dl(
                    [(x.ljust(width), one.get_short_help_str(100)) for x, one in commands.items()]
                )

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _modules():
            return None
        return getattr(import_module(f"{__name__}.{cmd_name.replace('-', '_')}"), "command", None)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), wording.in_terminal(_flag_of):
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _WrongUse(str(error)) from error
            except OSError as error:
                if error.filename is None:
                    raise
                raise _WrongUse(f"{error.filename}: {error.strerror}.") from error


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Try `rqagpu demo` first. `rqagpu COMMAND --help` explains a command.",
)
@click.version_option(__version__, prog_name="rqagpu")
def main() -> None:
    """Recurrence markers for whole cohorts of overnight sleep EEG."""
