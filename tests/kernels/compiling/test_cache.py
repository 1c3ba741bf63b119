"""Where compiled kernels are kept, whatever can be written, and that old code never runs."""

import os
import tempfile

import pytest

from rpomdp_kernels.compiling import cache
from tests.kernels.compiling.toy import Install

pytestmark = pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
choose = cache.cache_folder.__wrapped__


@pytest.fixture
def blocked(tmp_path, monkeypatch):
    """A path under which nobody can write. Every place for a cache is moved there."""
    path = tmp_path / "file"
    path.touch()
    monkeypatch.setattr(cache, "_PACKAGE", path)
    monkeypatch.setattr(tempfile, "tempdir", str(path))
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(name, str(path))
    return path


def test_each_writable_place_wins_over_those_after_it(blocked, tmp_path, monkeypatch):
    assert choose() is None
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert choose() == tmp_path / f"rpomdp-kernels-{os.getuid()}"
    assert choose().stat().st_mode & 0o777 == 0o700
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    assert choose() == tmp_path / "user" / "rpomdp"
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "package")
    assert choose() == tmp_path / "package" / "__pycache__"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    assert choose() == tmp_path / "chosen" / "rpomdp"


@pytest.mark.parametrize("fault", ["open to all", "a link"])
def test_a_temporary_folder_that_others_could_fill_is_not_used(
    blocked, tmp_path, monkeypatch, fault
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = tmp_path / f"rpomdp-kernels-{os.getuid()}"
    if fault == "a link":
        (tmp_path / "elsewhere").mkdir(mode=0o700)
        folder.symlink_to(tmp_path / "elsewhere")
    else:
        folder.mkdir()
        folder.chmod(0o777)
    assert choose() is None


def test_an_edit_to_any_kernel_file_changes_the_stamp(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path)
    (tmp_path / "caller.py").write_text("x = 1")
    (tmp_path / "callee.py").write_text("y = 1")
    before = cache._source_stamp.__wrapped__()
    (tmp_path / "callee.py").write_text("y = 2")
    assert cache._source_stamp.__wrapped__() != before


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path / "install", tmp_path / "cache")


def test_an_edit_takes_effect_though_saving_is_cut_short_and_old_files_go(install):
    assert install.run() == (1, False)
    old = install.files()
    install.edit(2)
    small_files = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))"
    assert install.run(small_files) == (2, False)
    assert install.run() == (2, False)
    assert len(install.files()) == len(old) and not install.files() & old


def test_empty_files_are_compiled_again_and_replaced(install):
    install.run()
    for path in install.files():
        path.write_bytes(b"")
    assert [install.run(), install.run()] == [(1, False), (1, True)]


def test_installs_and_processors_that_share_a_folder_keep_their_own_code(install, tmp_path):
    other = Install(tmp_path / "other", install.cache, amount=2)
    assert install.run() == (1, False)
    first = {path: path.read_bytes() for path in install.files()}
    assert other.run() == (2, False)
    assert install.run(NUMBA_CPU_NAME="generic") == (1, False)
    assert len(install.files()) == 3 * len(first)
    assert {path: path.read_bytes() for path in first} == first


def test_nothing_is_saved_once_the_source_has_changed_under_the_process(install):
    assert install.run(after="open(right.__file__, 'a').write('# edited')") == (1, False)
    assert not install.files()
