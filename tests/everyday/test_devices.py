"""Small everyday jobs leave a GPU alone. A made-up back end and a second CPU device stand in for one."""

import os
import subprocess
import sys

import jax
import pytest

import jaxcap as jc
from jaxcap.core.tracing import devices

pytestmark = [pytest.mark.xdist_group("cache"), pytest.mark.tracing]
WITH_A_CARD = """
import sys
from jax.extend.backend import register_backend_factory
from jaxcap.cli import main
register_backend_factory("card", lambda: sys.exit(77), priority=500)
main()
"""


@pytest.mark.parametrize(
    ("command", "starts"),
    [
        ("removal --catch 90,60,40 --method leslie --bootstrap 0 --plot a.png", False),
        pytest.param("removal --example darters --method leslie --bootstrap 1000000", True),
        *(
            pytest.param(f"{command} --bootstrap 0", False, marks=pytest.mark.slow)
            for command in [
                "closed log.csv --method chapman",
                "continuous log.csv --method chao",
                "open --example simulated-birds --method jolly_seber",
            ]
        ),
    ],
)
def test_only_a_large_job_starts_the_card(tmp_path, command, starts):
    (tmp_path / "log.csv").write_text("tag,night\nA,1\nB,1\nC,1\nA,2\nC,2\nD,2\n")
    environment = {name: x for name, x in os.environ.items() if name != "JAX_PLATFORMS"}
    program = [sys.executable, "-c", WITH_A_CARD, *command.split()]
    done = subprocess.run(program, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == (77 if starts else 0), done.stderr


def test_in_python_a_small_job_keeps_to_the_cpu_and_to_the_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXCAP_CACHE", str(tmp_path))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    chosen = set()

    def leslie(data):
        chosen.add(jax.default_device.value)
        return jc.removal.leslie(data)

    assert jc.fit(jc.Removals([40, 20, 10]), leslie, bootstrap=0).N == pytest.approx(80)
    assert (chosen, jax.default_device.value) == ({"cpu"}, None)
    assert list(tmp_path.iterdir())


def test_a_large_job_and_a_users_choice_are_left_alone(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with devices.suited_to(10**7):
        assert jax.default_device.value is None
    with jax.default_device(own := jax.devices()[0]), devices.suited_to(1):
        assert jax.default_device.value is own
