import pytest

import molecules


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """`molecules.read` for text or bytes."""
    folder = tmp_path_factory.mktemp("geometries")

    def read(content, name="molecule.xyz", **options):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return molecules.read(path, **options)

    return read
