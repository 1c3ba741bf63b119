import pytest

from rpomdp.errors import FormatError
from rpomdp.formats.loading import load


@pytest.fixture
def read(tmp_path):
    """Load a model from text or bytes, by way of a file."""

    def read(content, **keywords):
        path = tmp_path / "model.pomdp"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **keywords)

    return read


@pytest.fixture
def refused(read):
    """Check that content is refused with a message that names the file and has these parts."""

    def refused(content, *parts):
        with pytest.raises(FormatError) as caught:
            read(content)
        for part in ("model.pomdp", *parts):
            assert part in str(caught.value)

    return refused
