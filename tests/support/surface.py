"""The names that programs may rely on. `test_promise.py` checks that those of the releases are still there.

At a release, run `python tests/support/surface.py > tests/released/names.toml`.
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
import textwrap
import types
from pathlib import Path

from python_calamine import CalamineWorkbook
from typer.main import get_command

import jaxcap as jc
from jaxcap.cli import app, main
from jaxcap.methods.table import METHODS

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
    "SpatialCaptures",
    "Mask",
}
# What jaxcap's own parts ask of these classes. The API reference leaves them out, so they are not promised.
INTERNAL = {
    "Bootstrap": "infinite",
    "Comparison": "answer averages brief chosen featured summed_method with_averages work_out_tests",
    "Data": "cell_counts cells invalid lost_early recounted redrawn replace row_counts unchecked",
    "Document": "columns sections sheets "
    "all_fits blocks details heading json lead methods models overview "
    "overview_of_totals page panels predictions records references shown_fits source subject verdict",
    "Assessment": "of_likelihood",
    "Estimate": "caught correlation is_fitted is_of is_vector likelihood maximises near on_log_scale "
    "predictor resampling sitewise sized",
    "Fit": "advice answer answer_as_keys expected line point site_record span",
    "Histories": "distinct_rows held holding is_caught merged without_covariates",
    "OneMethod": "about alone as_row in_ranking beyond_results particulars results summed_method units "
    "chosen data entries entry extent has_profile how_made in_words likelihood_of "
    "inflation is_answer measures options_in_words sensitivity settings shared total",
    "OpenFit": "curve dates flagged flags mean_chance site_record span table tables when",
    "SurvivalFit": "about_survival answer_as_keys caught_by_group chat_tests defined figures groups "
    "has_numbers per predictor rates share_with step survival_at_a_time_is survival_curve survival_is "
    "uncounted_classes value with_chat with_limits withheld without_numbers without_sizes",
    "Plan": "data family runs step",
    "Result": "further_tables models overview predictions records with_chosen",
    "Performance": "figures",
    "SiteRemovals": "is_fished pass_numbers relative_effort",
    "Mask": "unchecked with_labels",
    "SpatialCaptures": "by_survey is_counted is_gone places repeats times_caught trap_counts traps_of usage",
    "SpatialFit": "changes cov doubts figures groups has_size mask_of model_of of shape unit",
    "Sites": "group site_notes unchecked usable",
}
SURVEY = "site,year,area,pass1,pass2,pass3\nA,1,2,40,20,10\nB,1,3,30,12,4\nA,2,2,35,20,9\n"
COMMANDS = [
    "removal --example darters --method mqle,mqle_h",
    "removal survey.csv --method mqle --area area --totals year",
    "removal survey.csv --method pooled",
    "closed --example deer-mice --method cmle --model Mt",
    "open --example simulated-birds --method local --model Mh",
    "open --example simulated-wrens --method cjs",
]


def arguments(function):
    """In order, as a signature has them, but with `=` for any default."""
    hidden, found = ["self", *INTERNAL.get(function.__name__, "").split()], []
    for p in inspect.signature(function).parameters.values():
        if not p.name.startswith("_") and p.name not in hidden:
            stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
            found += ["*"] if p.kind is p.KEYWORD_ONLY and not any(x[0] == "*" for x in found) else []
            found.append(stars + p.name + "=" * (p.default is not p.empty))
    return found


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
                found[f"{path}.{member}"] = (
                    arguments(method) if inspect.isroutine(method) and callable(method) else None
                )
    return found


def words():
    """The names that take no arguments, by what they belong to."""
    found = {"statuses": [f"{status.name}={status.value}" for status in jc.Status]}
    for name in [name for name, arguments in names().items() if arguments is None]:
        found.setdefault(name.rpartition(".")[0], []).append(name.rpartition(".")[2])
    for name, command in get_command(app).commands.items():
        found[f"jaxcap {name}"] = [flag.opts[0] for flag in command.params if flag.opts[0].startswith("--")]
    for row in METHODS:
        own = found.setdefault(f"{row.family.name} methods", [])
        own += [x for x in [f"{row.name}:{row.model}" if row.model else row.name] if x not in own]
    return found


def _paths(tree, path=""):
    if isinstance(tree, dict):
        return [x for key, item in tree.items() for x in [path + key, *_paths(item, f"{path}{key}/")]]
    return [x for item in tree for x in _paths(item, path)] if isinstance(tree, list) else []


def keys(command):
    """Those of its JSON, the columns of its CSV, and its workbook's sheets."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("survey.csv").write_text(SURVEY)
        with contextlib.redirect_stdout(io.StringIO()) as page, contextlib.suppress(SystemExit):
            main([*command.split(), "--bootstrap", "0", "--json", "--out", "a.csv", "--out", "a.xlsx"])
        with open("a.csv", encoding="utf-8-sig", newline="") as file:
            found = [f"csv:{name}" for name in next(csv.reader(file))]
        with CalamineWorkbook.from_path("a.xlsx") as book:
            found += [f"sheet:{name}" for name in book.sheet_names]
    return list(dict.fromkeys([*_paths(json.loads(page.getvalue())), *found]))


def documented(keys):
    """The keys that the manual names, with the workbook's sheets."""
    manual = "".join(page.read_text("utf-8") for page in Path(__file__).parents[2].glob("docs/*.md"))
    shown = set(re.findall(r"""(?<=[`"])\w+(?=[`"])""", manual))
    return [x for x in keys if x.startswith("sheet:") or set(x.removeprefix("csv:").split("/")) <= shown]


if __name__ == "__main__":
    calls = {name: arguments for name, arguments in names().items() if arguments is not None}
    saved = {}
    for command in COMMANDS:  # each key under the first command that has it
        saved[command] = [x for x in documented(keys(command)) if all(x not in own for own in saved.values())]
    for title, part in {"calls": calls, "words": words(), "keys": saved}.items():
        print(f"[{title}]")
        for name, entries in part.items():
            lines = textwrap.wrap(" ".join(entries), 100, break_on_hyphens=False)
            quotes = '"""' if lines[1:] else '"'
            print(f'"{name}" = {quotes}' + "\n    ".join(lines) + quotes)
