"""The version tells apart any two installs whose source differs."""

import pytest

import rpomdp
import rpomdp_kernels
from rpomdp.runtime.cluster import serialization


@pytest.mark.parametrize("package", [rpomdp, rpomdp_kernels], ids=lambda package: package.__name__)
def test_the_edition_covers_every_module_but_not_line_ends(package, tmp_path, monkeypatch):
    monkeypatch.setattr(package, "__file__", str(tmp_path / "__init__.py"))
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
