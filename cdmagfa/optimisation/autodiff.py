"""JAX on one core, in double precision, and apart from the caller's own use of it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
from jaxlib import xla_client

_THREADS = "PJRT_NPROC"


@cache
def _device() -> Any:
    """A CPU of our own. JAX's shared one has a thread for each core, and adds in their order."""
    before = os.environ.get(_THREADS)
    os.environ[_THREADS] = "1"  # XLA reads it when a client is made, and has no argument for it.
    try:
        client: Any = xla_client.make_cpu_client(asynchronous=False, num_devices=1)
        return client.devices()[0]
    finally:
        if before is None:
            del os.environ[_THREADS]
        else:
            os.environ[_THREADS] = before


@contextmanager
def own_settings() -> Iterator[None]:
    """Settings for this thread alone, which end with the block."""
    if hasattr(jax, "enable_x64"):
        enable_x64 = jax.enable_x64
    else:  # The last JAX for Python 3.10.
        from jax.experimental import enable_x64  # type: ignore[attr-defined, no-redef]
    with (
        enable_x64(True),
        jax.default_device(_device()),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield
