"""An accelerator's layout of the work gives the CPU's numbers, in few steps."""

import chex
import jax
import loop_steps
import numpy as np
import pytest

import jaxcap as jc
from jaxcap.resampling import chunks

pytestmark = [pytest.mark.xdist_group("accelerator"), pytest.mark.slow]
KEY = jax.random.key(0)


@pytest.fixture
def both(monkeypatch):
    def run(fn):
        results = []
        for layout in ("cpu", "accelerator"):
            monkeypatch.setenv("JAXCAP_LAYOUT", layout)
            results.append(fn())
        return results

    return run


def test_a_bootstrap_in_several_chunks(both):
    data = jc.Removals([18, 11, 9])
    boots = both(lambda: jc.bootstrap(jc.removal.jackknife, data, key=KEY, replicates=1001, memory=2**16))
    chex.assert_trees_all_close(*(boot.samples for boot in boots), rtol=1e-12)


@pytest.mark.exhaustive
def test_a_study_whose_results_stay_on_the_device(both):
    def stream(key):
        return jc.simulate.removal(key, [0.5] * 40, [1, 1, 1])

    options = {"key": KEY, "runs": 30, "truth": 40, "bootstrap": 200, "memory": 2**20}
    cpu, wide = both(lambda: jc.study(stream, {"mqle": jc.removal.mqle}, **options))
    for name in ("estimates", "se", "ci"):
        np.testing.assert_allclose(getattr(cpu["mqle"], name), getattr(wide["mqle"], name), rtol=1e-9)
    assert isinstance(wide["mqle"].ci, jax.Array)
    assert cpu.table() == wide.table()


@pytest.mark.exhaustive
def test_many_sites(both, monkeypatch):
    monkeypatch.setattr("jaxcap.data.sites.FEW_SITES", 2)
    catches = np.random.default_rng(0).binomial(30, [0.5, 0.3, 0.2], (12, 3))
    sites = jc.Sites({str(i): jc.Removals(catch) for i, catch in enumerate(catches)})
    fits = both(lambda: jc.fit(sites, "cmle", bootstrap=200).values())
    np.testing.assert_allclose(*([[x.N, x.se, *x.ci] for x in layout] for layout in fits), rtol=1e-9)


def test_a_study_takes_about_as_many_steps_as_one_bootstrap(monkeypatch):
    monkeypatch.setenv("JAXCAP_LAYOUT", "accelerator")
    assert loop_steps.study_against_bootstrap() <= 20


def test_chunks_are_sized_by_the_devices_memory(monkeypatch):
    class Card:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 2**36}

    monkeypatch.setattr(chunks, "default_device", Card)
    assert chunks.Layout.of(None, chunks.MEMORY).chunk_size(10**7, 7) == 10**7
    assert chunks.Layout.of(None, 2**30).chunk_size(10**7, 7) == 10**7 // 5  # a budget that is given holds


def test_an_unknown_layout_is_refused(monkeypatch):
    monkeypatch.setenv("JAXCAP_LAYOUT", "gpu")
    with pytest.raises(jc.DataError, match=r"JAXCAP_LAYOUT.*cpu, accelerator"):
        jc.bootstrap(jc.removal.jackknife, jc.Removals([18, 11, 9]), key=KEY)
