"""The local cluster serves only the run that started it."""

import pytest
from distributed import Client, Security

from designopt.execution.clusters.local import LocalWorkers


def test_a_client_without_the_key_is_refused():
    cluster = LocalWorkers(1)
    try:
        own = cluster._client
        assert own.submit(pow, 2, 5).result(60) == 32
        (worker,) = own.scheduler_info()["workers"]
        assert worker.startswith("tls://127.0.0.1:")
        assert own.submit(eval, "__import__('os').environ.get('DESIGNOPT_KEY')").result(60) is None
        address = own.scheduler.address
        # This one trusts the scheduler, so it is the scheduler that must refuse.
        other = Security.temporary()
        other.tls_ca_file = own.security.tls_ca_file
        for target, security in (address.replace("tls", "tcp"), Security()), (address, other):
            with pytest.raises((OSError, RuntimeError)):
                Client(target, security=security, timeout=1, set_as_default=False)
        assert own.submit(pow, 2, 6).result(60) == 64
    finally:
        cluster.close()
