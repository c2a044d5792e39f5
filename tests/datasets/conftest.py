import pytest

from snfp_client.files import _windows


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def in_windows(monkeypatch):
    """Short files are read as long ones are, and never whole."""
    monkeypatch.setattr(_windows, "WHOLE_BYTES", 0)
    monkeypatch.setattr(_windows, "AHEAD_BYTES", 5000)
    monkeypatch.setattr(_windows.Reading, "load", lambda _: pytest.fail("it was read whole"))
