"""A digest of a package's source."""

import hashlib
from pathlib import Path


def source_digest(package: Path) -> str:
    """Covers the path and text of every module at any depth, the same on every system."""
    digest = hashlib.sha256()
    modules = {path.relative_to(package).as_posix(): path for path in package.rglob("*.py")}
    for name, path in sorted(modules.items()):
        # What cannot be imported is an editor's lock or backup, such as .#rows.py.
        if all(part.isidentifier() for part in name.removesuffix(".py").split("/")):
            text = path.read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name} {len(text)}\n".encode() + text)
    return digest.hexdigest()
