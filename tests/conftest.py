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
def json_page(command):
    """What `jaxcap FAMILY --json` prints."""

    def run(family, *args):
        code, out, err = command(family, *args, "--json")
        assert (code, err) == (0, "")
        page = json.loads(out, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))
        assert page["family"] == family
        return page

    return run


@pytest.fixture
def removal_json(json_page):
    """The results of `jaxcap removal --json`, by method."""
    return lambda *args: {result["method"]: result for result in json_page("removal", *args)["results"]}


@pytest.fixture
def csv(tmp_path):
    def write(content, name="catch.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
