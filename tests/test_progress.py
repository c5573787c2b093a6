"""A long wait shows progress, and a short one nothing."""

import sys
import time
from types import SimpleNamespace
from unittest import mock

import pytest

import jaxcap as jc
from jaxcap.core import progress

DATA = jc.Removals([40, 20, 10])


def slow(data):
    time.sleep(0.4)
    return jc.removal.jackknife(data)


@pytest.fixture
def notebook(monkeypatch):
    module = mock.MagicMock()
    module.get_ipython.return_value = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", module)
    return module.display.display


@pytest.mark.parametrize(("wait", "shown"), [(0.01, True), (600, False)])
def test_in_a_terminal(monkeypatch, capsys, wait, shown):
    for name, value in {"TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(progress, "LONG_WAIT", wait)
    jc.fit(DATA, slow, bootstrap=0)
    out, err = capsys.readouterr()
    assert (out, "Estimating" in err) == ("", shown)


def test_not_in_a_file(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LONG_WAIT", 0.01)
    jc.fit(DATA, slow, bootstrap=0)
    assert capsys.readouterr() == ("", "")


def test_in_a_notebook_it_is_wiped_at_the_end(monkeypatch, notebook):
    monkeypatch.setattr(progress, "LONG_WAIT", 0.01)
    jc.compare(DATA, {"a": slow, "b": slow}, bootstrap=0)
    *shown, last = (call.args[0]["text/plain"] for call in notebook.return_value.update.call_args_list)
    assert shown[-1].startswith("Estimating: 100% after")
    assert last == ""
