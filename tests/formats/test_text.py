import bz2
import gzip

import pytest

from rpomdp.common import limits
from rpomdp.common.text import read_text
from rpomdp.errors import FormatError
from tests.formats.samples import DOOR, MACHINE

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end, pack):
    path = tmp_path / "file"
    path.write_bytes(pack(MACHINE.replace("\n", line_end).encode(encoding)))
    assert read_text(path) == MACHINE


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_xml_is_read_whatever_encoding_it_declares(read, encoding):
    model = read(DOOR.replace("shut", "fermée").encode(encoding))
    assert model.state_names[0] == "s0,fermée"


def test_pasted_characters_are_made_plain(read):
    pasted = MACHINE.replace("-1.5", "\u22121.5").replace(" ", "\xa0").replace("T:", "\ufeffT:")
    assert read(pasted + "\x1a").difference(read(MACHINE)) is None


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"# only a comment\n", "only comments"),
        (bytes(range(256)), "binary"),
        (bytes(100), "binary"),
        (b"\xff\xfea\x00b", "damaged UTF-16"),
        (gzip.compress(MACHINE.encode())[:-20], "truncated gzip"),
        (b"\x1f\x8bnot gzip at all", "gzip"),
        (bz2.compress(MACHINE.encode()), "bzip2"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_model_is_named(refused, content, cause):
    refused(content, cause)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(FormatError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(FormatError, match="folder"):
        read_text(tmp_path)
    with pytest.raises(FormatError, match="cannot read"):
        read_text("a\0b")


def test_size_limits(refused, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 5000)
    refused(b" " * 1001, "limit of 1,000")
    refused(gzip.compress(b" " * 5001), "unpacks to more than the limit of 5,000")
