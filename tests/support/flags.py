"""The manual's page of flags, from the command's own help.

After a flag changes, run `python tests/support/flags.py > docs/flags.md`.
"""

from typer.main import get_command

from jaxcap.cli import app
from jaxcap.cli.groups import grouped

ANALYSES = ["removal", "closed", "continuous", "open", "spatial"]


def page():
    sections = {}
    for name, command in get_command(app).commands.items():
        for title, flags in grouped(command.params).items():
            for flag in flags:
                usage = " ".join(filter(None, [flag.opts[0], flag.metavar]))
                sections.setdefault(title, {}).setdefault((usage, flag.help), []).append(name)
    lines = [
        "# Flags",
        "",
        "This is the text of `--help`. Brackets name the commands, where few take a flag.",
    ]
    for title, flags in sections.items():
        lines += ["", f"## {title}", ""]
        for (usage, words), names in flags.items():
            own = f" ({', '.join(names)})" * (len(set(names) & set(ANALYSES)) < 3 and title != "A plan")
            lines.append(f"- `{usage}`{own}: {words}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
