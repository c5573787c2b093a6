"""One process of `test_layouts`: python layouts.py OUT DEVICES [PORT NUMBER]"""

import functools
import sys

import jax
import numpy as np

import jaxcap as jc


def results(**layout):
    key, method = jax.random.key(5), jc.removal.jackknife

    def boot(data):
        return jc.bootstrap(method, data, key=key, replicates=1001, **layout).samples

    def stream(key):
        return jc.simulate.removal(key, [0.4] * 100, [1, 1, 1])

    data = jc.Removals([180, 115, 94])
    study = jc.study(stream, {"N": method}, key=key, runs=11, truth=100, bootstrap=50, **layout)["N"]
    return {"bootstrap": boot(data), "traced": jax.jit(boot)(data), "N": study.estimates, "ci": study.ci}


def join(port, number):
    """Both the coordinator and the collectives listen on loopback alone."""
    from jax._src.lib import _jax

    _jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    jax.distributed.initialize(
        f"127.0.0.1:{port}",
        num_processes=2,
        process_id=int(number),
        coordinator_bind_address=f"127.0.0.1:{port}",
        cluster_detection_method="deactivate",
        initialization_timeout=120,
    )


if __name__ == "__main__":
    out, devices, *cluster = sys.argv[1:]
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", int(devices))
    if cluster:
        join(*cluster)
    used, put = set(), jax.device_put
    jax.device_put = lambda x, device=None, **rest: (used.add(device), put(x, device, **rest))[1]
    np.savez(out, **results(devices=jax.devices()), used=[d in used for d in jax.devices()])
