"""Progress shows on a terminal, and never in a file."""

import jaxcap as jc

DATA = jc.Removals([40, 20, 10])


def test_in_a_terminal(monkeypatch, capsys):
    for name, value in {"TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    jc.fit(DATA, "jackknife", bootstrap=0)
    out, err = capsys.readouterr()
    assert (out, "Estimating" in err) == ("", True)


def test_not_in_a_file(capsys):
    jc.fit(DATA, "jackknife", bootstrap=0)
    assert capsys.readouterr() == ("", "")
