"""Where compiled kernels are kept, whatever can be written, and that old code never runs."""

import compileall
import os
import shutil
import tempfile

import pytest

from rpomdp_kernels.compiling import cache_folders
from rpomdp_kernels.compiling.sources import source_digest
from tests.kernels.compiling.toy import Install

pytestmark = pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
choose = cache_folders.cache_folder.__wrapped__


@pytest.fixture
def blocked(tmp_path, monkeypatch):
    """A path under which nobody can write. Every place for a cache is moved there."""
    path = tmp_path / "file"
    path.touch()
    monkeypatch.setattr(cache_folders, "PACKAGE", path)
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
    monkeypatch.setattr(cache_folders, "PACKAGE", tmp_path / "package")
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


@pytest.mark.parametrize("mode", [0o777, 0o1777, 0o775])
def test_a_folder_that_others_can_write_to_is_neither_read_nor_filled(
    blocked, tmp_path, monkeypatch, mode
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "rpomdp").mkdir()
    (tmp_path / "rpomdp").chmod(mode)
    monkeypatch.setattr(cache_folders, "cache_folder", choose)
    assert choose() == tmp_path / f"rpomdp-{os.getuid()}"
    assert tmp_path / "rpomdp" not in cache_folders.readable_folders.__wrapped__()


def test_a_folder_that_refuses_a_file_is_asked_once(tmp_path, monkeypatch):
    """As on Windows, where `os.access` calls such a folder writable."""
    attempts = []

    def refuse(path, *_, **__):
        attempts.append(path)
        raise PermissionError if len(attempts) < 50 else OSError

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        patch.setattr(os, "name", "nt")
        writable = cache_folders._writable(tmp_path)
    assert (writable, len(attempts)) == (False, 1)


@pytest.mark.parametrize("form", ["folder", "zip", "zip of bytecode"])
def test_an_edit_to_any_module_changes_the_digest(tmp_path, monkeypatch, form):
    digests = []
    for amount in (1, 2):
        home, name = tmp_path / str(amount), f"toy_{form.replace(' ', '_')}_{amount}"
        (home / name / "deep").mkdir(parents=True)
        (home / name / "__init__.py").touch()
        (home / name / "deep" / "callee.py").write_text(f"y = {amount}")
        if form == "zip of bytecode":
            compileall.compile_dir(home / name, ddir="toy", legacy=True, quiet=1)
            for source in list(home.rglob("*.py")):
                source.unlink()
        place = home if form == "folder" else shutil.make_archive(home, "zip", home)
        monkeypatch.syspath_prepend(place)
        digests.append(source_digest(name))
    assert digests[0] != digests[1]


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


def test_an_upgrade_of_a_zipped_install_takes_effect(install):
    def run():
        return install.run(PYTHONPATH=shutil.make_archive(install.home, "zip", install.home))

    assert [run(), run()] == [(1, False), (1, True)]
    install.edit(2)
    assert run() == (2, False)


def test_files_that_others_can_write_to_are_compiled_again_whatever_the_umask(install):
    generous = "import os; os.umask(0)"
    install.run(generous)
    for path in install.files():
        path.chmod(0o666)
    assert [install.run(generous), install.run(generous)] == [(1, False), (1, True)]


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
