"""Writing files so that a reader sees the old version or the new one, and never a part."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path


def write_together(files: Mapping[Path, bytes]) -> None:
    """Write each file beside its place. Once all are on disk, rename them in order."""
    partial = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial") for path in files}
    try:
        for path, content in files.items():
            with partial[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, source in partial.items():
            source.replace(path)
    finally:
        for source in partial.values():
            source.unlink(missing_ok=True)
