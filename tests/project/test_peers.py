"""Every number in `experiments/peers/peers.py` matches the peers', or differs for a reason in its README."""

import os
from pathlib import Path

import peers
import pytest

# `test_huggins.py` checks all of VGAM's numbers, and its intercepts too.
PARTS = peers.parts(Path(os.environ["JAXCAP_DATA"]), without="VGAM") if "JAXCAP_DATA" in os.environ else {}


def beside_its_like(name):
    """So that the fits of one kind share compiled code."""
    kind = name.split()[-1] if name.startswith("models") else name.partition("/")[0]
    return pytest.param(name, marks=pytest.mark.xdist_group(f"peers {kind}"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [beside_its_like(name) for name in PARTS])
def test_the_peers_answers_are_matched(name):
    found = PARTS[name]()
    assert [what for _, outcome, what in found if outcome == "DIFFERS"] == []
    assert any(outcome == "matched" for _, outcome, _ in found)
