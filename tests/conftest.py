import json
import os
from pathlib import Path

import pytest

from jaxcap.cli import main


@pytest.fixture(scope="session")
def field_data():
    """The folder of other people's data, which is not part of the repository."""
    if "JAXCAP_DATA" not in os.environ:
        pytest.skip("JAXCAP_DATA is not set")
    return Path(os.environ["JAXCAP_DATA"])


@pytest.fixture
def command(capsys):
    """Run `jaxcap` in this process, and give its exit code, output and errors."""

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def removal_json(command):
    """The results of `jaxcap removal --json`, by method."""

    def run(*args):
        code, out, err = command("removal", *args, "--json")
        assert (code, err) == (0, "")
        page = json.loads(out, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))
        assert page["family"] == "removal"
        return {result["method"]: result for result in page["results"]}

    return run
