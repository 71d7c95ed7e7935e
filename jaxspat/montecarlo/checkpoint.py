"""Finished chunks on disk: `study.json`, and a `<design>-<start>-<stop>.npz` for each chunk."""

import io
import json
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxspat.errors import InputError, warn
from jaxspat.montecarlo.chunks import Chunks, length
from jaxspat.montecarlo.designs import Columns, Design, digest
from jaxspat.results.stored import read_versioned
from jaxspat.storage.atomic import write_together

FORMAT_VERSION = 1
_CHUNK = re.compile(r"([0-9a-f]{16})-(\d+)-(\d+)\.npz")


class Checkpoint:
    """A folder that belongs to one seed and one set of designs."""

    def __init__(self, folder: str | os.PathLike[str], seed: int, designs: list[Design]) -> None:
        self.folder = Path(folder).expanduser()
        manifest = self.folder / "study.json"
        if manifest.exists():
            found = read_versioned(manifest, FORMAT_VERSION)
            if found.get("seed") != seed:
                raise self.foreign(f"its seed is {found.get('seed')}")
            if set(map(digest, found.get("designs", ()))) != set(map(digest, designs)):
                raise self.foreign("its designs differ")
            return
        content = {"format_version": FORMAT_VERSION, "seed": seed, "designs": designs}
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if any(_CHUNK.fullmatch(file.name) for file in self.folder.iterdir()):
                raise self.foreign("it has chunks and no study.json")
            write_together({manifest: json.dumps(content, indent=1).encode()})
        except OSError as error:
            raise InputError(
                f"The checkpoint folder {self.folder} cannot be written: {error.strerror}."
            ) from error

    def foreign(self, reason: str) -> InputError:
        """The error for a checkpoint that another study wrote."""
        return InputError(
            f"The checkpoint {self.folder} belongs to another study: {reason}. Name another folder,"
            " or delete it."
        )

    def save(self, design: Design, start: int, columns: Columns) -> None:
        """Store one chunk."""
        buffer = io.BytesIO()
        arrays: dict[str, Any] = {f"_{name}": values for name, values in columns.items()}
        np.savez(buffer, **arrays)
        name = f"{digest(design)}-{start}-{start + length(columns)}.npz"
        write_together({self.folder / name: buffer.getvalue()})

    def load(self, design: Design) -> Chunks:
        """One design's chunks, by their first replication."""
        chunks: Chunks = {}
        for file in sorted(self.folder.glob(f"{digest(design)}-*.npz")):
            if match := _CHUNK.fullmatch(file.name):
                try:
                    with np.load(file, allow_pickle=False) as stored:
                        chunks[int(match[2])] = {name[1:]: stored[name] for name in stored}
                except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                    warn(
                        f"{file.name} in the checkpoint is damaged, so its replications run again."
                    )
        return chunks
