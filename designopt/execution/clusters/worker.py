"""One process of the local cluster: `python -m designopt.execution.clusters.worker ADDRESS PATH...`."""

import asyncio
import json
import logging
import os
import sys
import tempfile

from designopt.common.processes import follow_parent


async def _work(address: str) -> None:
    from distributed import Security, Worker

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    async with Worker(
        address,
        security=Security(require_encryption=True, **json.loads(os.environ.pop("DESIGNOPT_KEY"))),
        protocol="tls://",
        nthreads=1,
        host="127.0.0.1",
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        memory_limit=0,
        death_timeout=60,
        local_directory=os.environ.get("DESIGNOPT_SCRATCH", tempfile.gettempdir()),
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    follow_parent()
    # Whatever the coordinator can import, its workers can.
    sys.path += [path for path in sys.argv[2:] if path not in sys.path]
    asyncio.run(_work(sys.argv[1]))
