"""The cache's files: damage is noticed, and only what nobody needs is cleared."""

import os
import time

import pytest

from rpomdp_kernels.compiling.cache_files import CacheFiles

OLD, NEW, NEWER = (digit * 16 for digit in "012")


def saved(folder, build, user):
    files = CacheFiles(folder, build, user)
    files.write("kernel", b"machine\ncode")
    return files


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-1], lambda b: bytes(len(b)), lambda b: b[:-1] + b"!"],
    ids=["empty", "truncated", "zeros", "one byte"],
)
def test_a_damaged_file_reads_as_missing(tmp_path, damage):
    files = saved(tmp_path, NEW, "me")
    assert files.read("kernel") == b"machine\ncode"
    (path,) = tmp_path.glob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert files.read("kernel") is None


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")
@pytest.mark.parametrize(
    ("owner", "mode", "trusted"),
    [(7, 0o644, True), (0, 0o644, True), (8, 0o644, False), (7, 0o664, False), (0, 0o646, False)],
)
def test_a_file_is_read_only_if_no_other_account_can_have_written_it(
    tmp_path, monkeypatch, owner, mode, trusted
):
    files, fstat = saved(tmp_path, NEW, "me"), os.fstat
    next(tmp_path.glob("*.nbc")).chmod(mode)
    monkeypatch.setattr(os, "geteuid", lambda: 7)
    monkeypatch.setattr(
        os, "fstat", lambda file: os.stat_result((*fstat(file)[:4], owner, *fstat(file)[5:]))
    )
    assert (files.read("kernel") is not None) == trusted


def test_a_build_goes_when_its_last_user_moves_on(tmp_path):
    saved(tmp_path, OLD, "me")
    old = saved(tmp_path, OLD, "you")
    saved(tmp_path, NEW, "me")
    assert old.read("kernel")
    saved(tmp_path, NEW, "you")
    assert not list(tmp_path.glob(f"*{OLD}*"))


def test_long_unused_files_and_those_of_earlier_releases_go_and_nothing_else(tmp_path):
    idle, busy = saved(tmp_path, OLD, "gone"), saved(tmp_path, NEW, "you")
    earlier = [tmp_path / f"mdp.sweep-kernel.py311.{end}" for end in ("nbi", "1.nbc")]
    foreign = [tmp_path / "mdp.cpython-311.pyc", tmp_path / "theirs.f-12.py311.1.nbc"]
    for path in earlier + foreign:
        path.touch()
    for path in tmp_path.iterdir():
        os.utime(path, (time.time() - 1e7,) * 2)
    busy.read("kernel")
    saved(tmp_path, NEWER, "me")
    assert busy.read("kernel") and not idle.read("kernel")
    assert all(map(os.path.exists, foreign)) and not any(map(os.path.exists, earlier))
