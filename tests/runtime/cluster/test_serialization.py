"""The version tells apart any two installs whose source differs."""

import importlib.resources

import pytest

from rpomdp.runtime.cluster import serialization


@pytest.mark.parametrize("package", ["rpomdp", "rpomdp_kernels"])
def test_the_edition_covers_every_module_but_not_line_ends(package, tmp_path, monkeypatch):
    files = importlib.resources.files
    monkeypatch.setattr(
        importlib.resources, "files", lambda name: tmp_path if name == package else files(name)
    )
    version, path = serialization.version.__wrapped__, tmp_path / "one" / "module.py"
    path.parent.mkdir()
    path.write_bytes(b"x = 1\n")
    first = version()
    path.write_bytes(b"x = 1\r\n")
    (tmp_path / ".#module.py").touch()
    assert version() == first
    path.write_bytes(b"x = 2\n")
    edited = version()
    path.parent.rename(tmp_path / "two")
    assert len({first, edited, version()}) == 3
