"""Record what a release offers to programs. `test_promise.py` holds every later version to it.

With the release installed, run `python tests/released/record.py > tests/released/COMMIT.json`.
It uses public names alone, so that it runs on any version.
"""

import contextlib
import csv
import dataclasses
import enum
import functools
import inspect
import io
import json
import re
import tempfile
import types
import typing
from pathlib import Path

from python_calamine import CalamineWorkbook
from typer.main import get_command
from typer.models import OptionInfo

import jaxcap as jc
from jaxcap.cli import app, main

# Users build these. The other classes are results, whose constructors are not promised.
BUILT_BY_USERS = {
    "CaptureSequence",
    "Estimate",
    "Frequencies",
    "Histories",
    "OccasionCounts",
    "Removals",
    "SiteRemovals",
    "Sites",
}
# What jaxcap's own parts ask of these classes. The API reference leaves them out, so they are not promised.
INTERNAL = {
    "Bootstrap": "infinite",
    "Comparison": "answer brief caution chosen featured has_answer weak wider",
    "Data": "cell_counts cells invalid lost_early recounted redrawn replace row_counts unchecked",
    "Document": "about_wider all_fits blocks details heading json lead methods models overview "
    "overview_of_totals page panels records references shown_fits source verdict",
    "Assessment": "of_likelihood",
    "Estimate": "caught is_fitted is_of is_vector likelihood maximises near on_log_scale resampling sitewise "
    "sized",
    "Fit": "answer expected line point span",
    "Histories": "distinct_rows held holding is_caught merged without_covariates",
    "OneMethod": "about chosen data entries entry extent has_profile how_made in_words likelihood_of "
    "measures options_in_words settings shared",
    "OpenFit": "curve dates flagged flags mean_chance site_record span table tables when",
    "SurvivalFit": "about_survival defined figures groups step survival_curve survival_is",
    "Performance": "figures",
    "SiteRemovals": "is_fished pass_numbers relative_effort",
    "Sites": "group site_notes unchecked usable",
}
FILES = {
    "sites.csv": "site,pass1,pass2,pass3\nA,40,20,10\nB,30,12,\nC,5,9,14\nD,-1,3,2\n",
    "mice.csv": "ch,sex,freq\n100,f,9\n010,m,7\n001,f,8\n110,m,5\n011,f,3\n101,m,4\n111,f,2\n100,m,3\n",
}
COMMANDS = [
    "removal --example darters",
    "removal --example darters --method cmle --link poisson --level 0.9 --interval profile",
    "removal sites.csv --method mqle",
    "removal sites.csv --method mqle,mqle_h",
    "closed --example deer-mice",
    "closed --example deer-mice --method cmle --model Mt",
    "closed mice.csv --method huggins --covariates sex",
    "continuous --example cottontails",
    "open --example simulated-birds --method local --model Mh --at 5,25",
]


def arguments(function):
    """Each one's name, kind and default, in order."""
    hidden = ["self", *INTERNAL.get(function.__name__, "").split()]
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.name not in hidden
    ]


def members(cls):
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    own = [base for base in cls.__mro__ if base.__module__.startswith("jaxcap")]
    found = {*fields, *(name for base in own for name in [*vars(base), *inspect.get_annotations(base)])}
    found -= {name for base in own for name in INTERNAL.get(base.__name__, "").split()}
    return sorted(name for name in found if not name.startswith(("_", "tree_")))


@functools.cache
def names(module=jc, prefix="jc"):
    """The arguments of each public function and method. Any other name has None."""
    found = {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{prefix}.{name}"
        found[path] = None
        if isinstance(value, types.ModuleType):
            found |= names(value, path)
        elif not isinstance(value, type):
            found[path] = arguments(value)
        elif not issubclass(value, enum.Enum | Exception):
            found[path] = arguments(value) if name in BUILT_BY_USERS else None
            for member in members(value):
                method = getattr(value, member, None)
                found[f"{path}.{member}"] = arguments(method) if inspect.isroutine(method) else None
    return found


def flags():
    """Each one's type and default, by its command and name."""
    found, commands = {}, get_command(app).commands
    for command in app.registered_commands:
        name = command.name or command.callback.__name__
        parameters = inspect.signature(command.callback).parameters
        for flag in commands[name].params:
            kind, default = parameters[flag.name].annotation, parameters[flag.name].default
            kind = typing.get_args(kind)[0] if typing.get_origin(kind) is typing.Annotated else kind
            default = default.default if isinstance(default, OptionInfo) else default
            required = default is inspect.Parameter.empty
            found[f"{name} {flag.opts[0]}"] = {
                "type": re.sub(r"[\w.]+\.|<class '|'>", "", str(kind)),
                "default": None if required else default,
                "required": required,
            }
    return found


def printed(*args):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(list(args))
    return out.getvalue()


def methods():
    """Each as its command, name and model."""
    header, _, *lines = printed("methods").splitlines()
    start = header.index("Models")
    rows = {" ".join([*line.split()[:2], model]) for line in lines for model in line[start:].split() or [""]}
    return sorted(row.strip() for row in rows)


def outputs(command):
    """Its JSON, CSV and workbook. There is no bootstrap, since a seed's draws may change."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, content in FILES.items():
            Path(name).write_text(content)
        page = printed(*command.split(), "--bootstrap", "0", "--json", "--out", "a.csv", "--out", "a.xlsx")
        with open("a.csv", encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        with CalamineWorkbook.from_path("a.xlsx") as book:
            sheets = {name: book.get_sheet_by_name(name).to_python()[0] for name in book.sheet_names}
    return {"json": json.loads(page), "csv": rows, "sheets": sheets}


if __name__ == "__main__":
    release = {
        "names": names(),
        "statuses": {status.name: int(status) for status in jc.Status},
        "flags": flags(),
        "methods": methods(),
        "outputs": {command: outputs(command) for command in COMMANDS},
    }
    # A line for each entry keeps the file short, and a change to it easy to see.
    parts = [
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(x)}" for key, x in part.items())
        + "\n}"
        if isinstance(part, dict)
        else f'"{title}": {json.dumps(part)}'
        for title, part in release.items()
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
