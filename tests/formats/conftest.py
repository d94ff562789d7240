import pytest


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    """So that a file of modest length is read in several."""
    monkeypatch.setattr("flowblocks.formats.recording.USUAL_CHUNK_VALUES", 1 << 16)
