import pytest

from tests.releases.history import COMMITS, unpack


@pytest.fixture(scope="session", params=COMMITS)
def release(request, tmp_path_factory):
    return unpack(request.param, tmp_path_factory.mktemp("release"))
