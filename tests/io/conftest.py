import pytest
from networks import read, sketch, written


@pytest.fixture
def seen(tmp_path):
    """The sketch of the network in a file with this content."""
    return lambda content, **options: sketch(read(written(tmp_path, content), **options)[0])


@pytest.fixture
def notices(tmp_path):
    """The notices given for a file with this content."""
    return lambda content, **options: read(written(tmp_path, content), **options)[1]
