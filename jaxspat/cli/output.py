"""Writing a run's files. A run that fails leaves the earlier ones whole."""

import contextlib
import os
import re
from pathlib import Path

from jaxspat.errors import InputError
from jaxspat.results.stored import read_results
from jaxspat.storage.atomic import write_together


def check_folder(folder: Path) -> None:
    """Refuse, before any work, a folder that cannot be written."""
    nearest = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"The results cannot go to {folder}, since {nearest} is not a writable folder. Choose"
            " another with --out."
        )


def publish(folder: Path, files: dict[str, bytes], inputs: list[Path]) -> None:
    """Put the files in place, and remove those that only an earlier run wrote."""
    kept = {path.resolve() for path in inputs}
    if clash := [name for name in files if (folder / name).resolve() in kept]:
        raise InputError(
            f"The results would overwrite the input {clash[0]}. Choose another folder with --out."
        )
    earlier = []
    with contextlib.suppress(InputError):
        earlier = read_results(folder).get("files", [])
    folder.mkdir(parents=True, exist_ok=True)
    write_together({folder / name: content for name, content in files.items()})
    for name in earlier:
        ours = isinstance(name, str) and re.fullmatch(r"[\w-]+\.(csv|nc|tex)", name)
        if ours and name not in files and (folder / name).resolve() not in kept:
            (folder / name).unlink(missing_ok=True)


def remove_checkpoint(folder: Path) -> None:
    """Delete a finished study's chunks, and the folder if nothing else is in it."""
    for file in (*folder.glob("*-*-*.npz"), *folder.glob(".*.partial"), folder / "study.json"):
        file.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()
