"""The configs that ship with the package."""

import os
from pathlib import Path

from cdmagfa.config.values import canonical_key, suggestion
from cdmagfa.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries a copy of configs/; an editable install reads the checkout's.
_FOLDER = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "configs"


def bundled_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.yaml"))}


def located(name: str, folder: Path | None) -> str:
    """A file in this folder, or else here. If there is none, a bundled one of that name."""
    path = name if folder is None else str(folder / os.path.expanduser(name))  # noqa: PTH111 (never raises)
    is_bundled = name in (each.name for each in _FOLDER.glob("*.npy"))
    return str(_FOLDER / name) if is_bundled and not Path(path).exists() else path


def bundled_config(name: str) -> Path:
    configs = bundled_configs()
    wanted = canonical_key(name).replace("_", "-").removesuffix(".yaml")
    if wanted not in configs:
        raise InputError(
            f"{name}: there is no such file, and no bundled config of that name; "
            f"{suggestion(wanted, configs)}"
        )
    return configs[wanted]
