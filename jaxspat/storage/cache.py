"""Compiled programs kept between processes, in a private folder of bounded size.

Any failure here costs time and nothing else: the caller then compiles.
"""

import contextlib
import functools
import hashlib
import os
import platform
import sys
from pathlib import Path

from jaxspat.storage.atomic import write_together

LIMIT = 256 * 2**20  # bytes
_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "numpyro")
_DIGEST = 32  # bytes of the checksum that opens an entry


def enabled() -> bool:
    """Whether the user has left the cache on. JAXSPAT_CACHE=0 turns it off."""
    return os.environ.get("JAXSPAT_CACHE", "1").lower() not in ("0", "off", "false", "no")


def _folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    default = "Library/Caches" if sys.platform == "darwin" else ".cache"
    folder = Path(base or Path.home() / default) / "jaxspat" / "programs"
    folder.parent.mkdir(0o700, parents=True, exist_ok=True)
    folder.mkdir(0o700, exist_ok=True)
    status = folder.stat()
    # An entry is code that will run, so nobody else may have been able to write it.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        raise PermissionError(f"{folder} is not private.")
    return folder


def _processor() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        first = file.read(16384).partition("\n\n")[0].splitlines()
        return "".join(x for x in first if x.startswith(("model", "flags", "Features", "CPU ")))
    return platform.processor() + platform.node()


def _version(library: str) -> str:
    from importlib import metadata

    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return ""


@functools.cache
def _environment() -> bytes:
    """A digest of this package's source, the libraries that it compiles with, and the processor."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    versions = [_version(library) for library in _LIBRARIES]
    digest.update(repr((versions, sys.version, platform.machine(), _processor())).encode())
    return digest.digest()


def _entry(key: str) -> Path:
    return _folder() / hashlib.sha256(_environment() + key.encode()).hexdigest()


def read(key: str) -> bytes | None:
    """The content stored under the key, or None if there is none or it is damaged."""
    try:
        entry = _entry(key)
        stored = entry.read_bytes()
    except (OSError, RuntimeError):
        return None
    with contextlib.suppress(OSError):
        os.utime(entry)  # the entries used longest ago are the first to go
    content = stored[_DIGEST:]
    return content if hashlib.sha256(content).digest() == stored[:_DIGEST] else None


def write(key: str, content: bytes) -> None:
    """Store the content, and remove the oldest entries beyond the limit."""
    with contextlib.suppress(OSError, RuntimeError):
        entry = _entry(key)
        write_together({entry: hashlib.sha256(content).digest() + content})
        entries = [(file.stat(), file) for file in entry.parent.iterdir()]
        total = 0
        for status, file in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > LIMIT:
                file.unlink(missing_ok=True)
