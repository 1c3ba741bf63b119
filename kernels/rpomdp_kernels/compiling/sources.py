"""A digest of a package's source, whether it lies in a folder or in an archive."""

import hashlib
import importlib.resources
from collections.abc import Iterator
from importlib.resources.abc import Traversable


def source_digest(package: str) -> str:
    """Covers the path and text of every module at any depth, the same on every system.

    Raises OSError if the modules cannot be read, as in a frozen program.
    """
    modules = dict(_modules(importlib.resources.files(package), ""))
    if not modules:
        raise FileNotFoundError(f"the modules of {package} cannot be read")
    digest = hashlib.sha256()
    for name, module in sorted(modules.items()):
        text = module.read_bytes()
        text = text.replace(b"\r\n", b"\n") if name.endswith(".py") else text
        digest.update(f"{name} {len(text)}\n".encode() + text)
    return digest.hexdigest()


def _modules(folder: Traversable, prefix: str) -> Iterator[tuple[str, Traversable]]:
    """Each module's path and file: its source, or its bytecode if it came without."""
    entries = {entry.name: entry for entry in folder.iterdir()}
    for name, entry in entries.items():
        stem, _, suffix = name.partition(".")
        # What cannot be imported is an editor's lock or backup, such as .#rows.py.
        if not stem.isidentifier() or name == "__pycache__":
            continue
        if suffix == "py" or (suffix == "pyc" and f"{stem}.py" not in entries):
            yield prefix + name, entry
        elif name == stem and entry.is_dir():
            yield from _modules(entry, f"{prefix}{name}/")
