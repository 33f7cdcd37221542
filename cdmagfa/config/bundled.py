"""The configs that ship with the package."""

from pathlib import Path

from cdmagfa.config.values import canonical_key, suggestion
from cdmagfa.errors import InputError

_PACKAGE = Path(__file__).parents[1]


def bundled_configs() -> dict[str, Path]:
    # A wheel carries a copy of configs/; an editable install reads the checkout's.
    folder = (
        _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent / "configs"
    )
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def bundled_config(name: str) -> Path:
    configs = bundled_configs()
    wanted = canonical_key(name).replace("_", "-").removesuffix(".yaml")
    if wanted not in configs:
        raise InputError(
            f"{name}: no such file, nor such a bundled config; {suggestion(wanted, configs)}"
        )
    return configs[wanted]
