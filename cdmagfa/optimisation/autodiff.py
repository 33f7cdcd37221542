"""JAX on one core, in double precision, and apart from the caller's own use of it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import jax

_THREADS = "PJRT_NPROC"


@cache
def _device() -> Any:
    """A CPU of our own. JAX's shared one has a thread for each core, and adds in their order."""
    before = os.environ.get(_THREADS)
    os.environ[_THREADS] = "1"  # XLA reads it when a client is made, and has no argument for it.
    try:
        client: Any = import_module("jaxlib.xla_client")
        return client.make_cpu_client(asynchronous=False, num_devices=1).devices()[0]
    except Exception:  # That call is private.
        warnings.warn("with this JAX, a design may vary with the number of cores", stacklevel=1)
        return jax.devices("cpu")[0]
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
