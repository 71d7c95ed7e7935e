"""results.json: what a run found, in a form that every later release reads."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxspat.errors import InputError
from jaxspat.intake.text import FilePath, existing, read_text
from jaxspat.phrases import show

FORMAT_VERSION = 1


def read_versioned(file: Path, newest: int) -> dict[str, Any]:
    """A JSON file of ours, refused if a later release wrote it."""
    try:
        content = json.loads(read_text(existing(file)))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file} is damaged or not JSON (line {error.lineno}). Run the job again."
        ) from error
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{file} has no format_version, so jaxspat did not write it.")
    if version > newest:
        raise InputError(
            f"{file} has format_version {version}, and this release reads up to {newest}. Upgrade"
            " jaxspat."
        )
    return content


def read_results(path: FilePath) -> dict[str, Any]:
    """Read the results.json that `jaxspat run` wrote.

    Parameters
    ----------
    path : str or path
        The file, or its folder.

    Returns
    -------
    dict
        Its content. Each step's numbers are under "steps".
    """
    file = Path(path).expanduser()
    return read_versioned(file / "results.json" if file.is_dir() else file, FORMAT_VERSION)


def plain(value: Any) -> Any:
    """The value in JSON's types. Dates become text, and numbers that are not finite null."""
    if hasattr(value, "to_dict"):
        value = value.to_dict("index") if value.ndim == 2 else value.to_dict()
    if isinstance(value, Mapping):
        return {
            ", ".join(map(show, k)) if isinstance(k, tuple) else show(k): plain(v)
            for k, v in value.items()
        }
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else show(value)
