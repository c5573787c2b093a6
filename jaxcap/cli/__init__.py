"""The `jaxcap` command. JAX is imported only once there is work for it."""

import gc
import io
import os
import sys
from typing import Any

import typer
from typer.core import TyperCommand

from jaxcap.cli.closed import closed
from jaxcap.cli.continuous import continuous
from jaxcap.cli.groups import USUAL, grouped
from jaxcap.cli.openpop import open_population
from jaxcap.cli.plan import plan
from jaxcap.cli.read import read
from jaxcap.cli.removal import removal
from jaxcap.cli.spatial import spatial
from jaxcap.core import text
from jaxcap.core.errors import DataError
from jaxcap.core.system.process import Process
from jaxcap.version import __version__


class _Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        flags = self.get_params(ctx)
        file = {"The data": [flag for flag in flags if not flag.opts[0].startswith("-")]}
        for title, own in (file | grouped(flags, USUAL[str(self.name)])).items():
            with formatter.section(title):
                formatter.write_dl([record for flag in own if (record := flag.get_help_record(ctx))])

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Click would keep only the last of a flag that is given twice."""
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for flag in given:
            if given.count(flag) > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                raise DataError(f"{flag.opts[0]} is given twice, and takes only one value.")
        return super().parse_args(ctx, args)


app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _command in (removal, closed, continuous):
    app.command(cls=_Command)(_command)
app.command("open", cls=_Command)(open_population)
for _other in (spatial, plan, read):
    app.command(cls=_Command)(_other)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jaxcap {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
) -> None:
    """How many animals are there? Try: jaxcap removal --example darters"""


@app.command()
def methods() -> None:
    """List the methods that --method takes."""
    from jaxcap.methods.table import METHODS

    models: dict[tuple[str, ...], dict[str, None]] = {}
    for m in METHODS:
        key = (str(m.family.name), m.name, m.catchability or "", m.title)
        models.setdefault(key, {})[m.model or ""] = None
    rows = [[*key, " ".join(names)] for key, names in models.items()]
    typer.echo(text.table(["Command", "Method", "Catchability", "What it is", "Models"], rows))


def _message(error: DataError, args: list[str]) -> str:
    """A file's open points end with this command again, and the flags that settle them."""
    if not (answers := getattr(error, "answers", ())) or not hasattr(error, "page"):
        return str(error)
    from jaxcap.io.asking import REPEATABLE
    from jaxcap.io.table import flags

    replaced = [flags.flag(x.name) for x in answers if x.name not in REPEATABLE]
    pairs = zip(["", *args], args, strict=False)
    kept = [x for before, x in pairs if before not in replaced and x.partition("=")[0] not in replaced]
    return f"{error.page}jaxcap {' '.join(map(text.quoted, kept))} {flags.typed(answers)}"


def main(args: list[str] | None = None) -> None:
    """Run the command. Bad input ends it with one message and the exit code 2.

    With no `args` it takes the process for its own, and keeps compiled programs between runs.
    """
    if args is None:
        Process.owned = True
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # redirected on Windows, it has the code page
                stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
        # Tracebacks slow the lowering, and no one reads them.
        os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
        gc.set_threshold(200_000)  # importing and tracing make many objects and little garbage
    try:
        app(args, prog_name="jaxcap", windows_expand_args=False)  # it would take a formula's ~ for a folder
    except DataError as error:
        typer.echo(f"Error: {text.inert(_message(error, sys.argv[1:] if args is None else args))}", err=True)
        sys.exit(2)
    except OSError as error:  # files have their own messages, so this is standard output
        typer.echo(f"Error: the output cannot be written ({error.strerror or error}).", err=True)
        if args is None:  # or Python would try again as it ends
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
