"""What a killed write leaves behind is removed, and nothing else."""

import pytest

import rpomdp
from rpomdp.common.atomic import atomic_write, remove_partials


def leave_partial(path):
    """The file that a write to this path would leave if its process were killed."""
    before = set(path.parent.iterdir())
    with pytest.raises(KeyboardInterrupt), atomic_write(path):
        (partial,) = set(path.parent.iterdir()) - before
        raise KeyboardInterrupt
    partial.touch()
    return partial


@pytest.mark.parametrize("name", ["run.npz", "r[a-z]n.npz", "*", "n" * 200], ids=lambda n: n[:12])
def test_only_the_partial_files_of_that_path_go(tmp_path, name):
    path = tmp_path / name
    path.touch()
    for other in ("ran.npz", "run.npz.previous"):
        leave_partial(tmp_path / other)
    (tmp_path / f".{name[:100]}.my-notes.partial").touch()
    others = set(tmp_path.iterdir())
    leave_partial(path)
    leave_partial(path)
    remove_partials(path)
    assert set(tmp_path.iterdir()) == others


def test_a_run_clears_them_from_where_its_checkpoint_links_to(tmp_path):
    (tmp_path / "store").mkdir()
    partial = leave_partial(tmp_path / "store" / "run.npz")
    (tmp_path / "link.npz").symlink_to(tmp_path / "store" / "run.npz")
    rpomdp.solve(rpomdp.load("tiger"), horizon=1, checkpoint=tmp_path / "link.npz")
    assert not partial.exists()
