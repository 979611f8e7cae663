"""A Dask cluster on this machine, kept by a process of its own.

Started from the user's process, each worker would run the user's script again, would be hit by
its Ctrl-C, and could get its settings only through that process's environment.
"""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import dask
import distributed

_CARD_SHARE = 0.75  # what JAX lets one process take
_SHARE_SETTINGS = {"XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"}


@contextmanager
def local_cluster(workers: int) -> Iterator[str]:
    """Yields the scheduler's address."""
    keeper = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import keep; keep({workers:d})"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=worker_environment(os.environ, workers),
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
    )
    assert keeper.stdin
    assert keeper.stdout
    try:
        pickle.dump(dask.config.config, keeper.stdin)
        keeper.stdin.flush()
        address = next((line for line in keeper.stdout if b"://127.0.0.1:" in line), None)
        if address is None:
            raise ConnectionError("the local Dask cluster did not start")
        yield address.decode().strip()
    finally:
        keeper.communicate(b"stop")


def worker_environment(inherited: Mapping[str, str], workers: int) -> dict[str, str]:
    """The workers divide each GPU's memory, and take it as they need it, unless told otherwise."""
    sharing = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    if not _SHARE_SETTINGS & inherited.keys():  # JAX refuses both at once
        sharing["XLA_CLIENT_MEM_FRACTION"] = str(_CARD_SHARE / workers)
    return {**sharing, **inherited, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}


def keep(workers: int) -> None:
    """Keep the cluster until the parent says stop, or dies."""
    dask.config.update(dask.config.config, pickle.load(sys.stdin.buffer))
    with _start(workers) as cluster, suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), f"{cluster.scheduler_address}\n".encode())
        sys.stdin.buffer.read(1)


def _start(workers: int) -> Any:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # the scheduler serves HTTP even without a dashboard
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,  # the run reports what fails
    )
