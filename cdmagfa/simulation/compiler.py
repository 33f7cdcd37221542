"""Compiling kernels with Numba, through a cache that different CPUs can share.

Numba keys its cache by CPU, but two CPUs that compile at the same instant can write the same data
file, and it notices no change in another source file. So each CPU and each version of the kernels
gets a folder of its own.
"""

import hashlib
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target

_LOCK = threading.Lock()
# Fused multiply-adds, and no test for division by zero, which would stop vectorisation.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def _target() -> tuple[str, str, str]:
    return cpu_target.target_context.codegen().magic_tuple()


def cpu_features() -> set[str]:
    """The instruction sets that Numba compiles for, such as "avx2"."""
    return {feature[1:] for feature in _target()[2].split(",") if feature.startswith("+")}


def cache_folder() -> Path:
    root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    digest = hashlib.sha256(repr((_target(), numba.__version__)).encode())
    for source in ("compiler.py", "elementwise.py", "intrinsics.py", "kernels.py"):
        digest.update(Path(__file__).with_name(source).read_bytes())
    return Path(root) / "cdmagfa" / digest.hexdigest()[:16]


def compile_kernel(function: Callable[..., Any], signature: str) -> Callable[..., Any]:
    """Compile for one signature. An unwritable or damaged cache only costs time."""
    with _LOCK:
        previous = numba.config.CACHE_DIR
        try:
            folder = cache_folder()
            folder.mkdir(parents=True, exist_ok=True)
            # Numba would otherwise fall back to a folder that all CPUs share.
            if os.access(folder, os.W_OK):
                numba.config.CACHE_DIR = str(folder)
                return numba.njit(signature, cache=True, **_OPTIONS)(function)
        except Exception:  # Unpickling a damaged cache can raise anything.
            pass
        finally:
            numba.config.CACHE_DIR = previous
        return numba.njit(signature, **_OPTIONS)(function)
