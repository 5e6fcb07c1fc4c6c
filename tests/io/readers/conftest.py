import pytest

from fastnoise.io.readers import read_series


@pytest.fixture
def read(tmp_path):
    """Write text, lines or bytes to a file, and read it as a series."""

    def write_and_read(content, **options):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / "data.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, **options)

    return write_and_read
