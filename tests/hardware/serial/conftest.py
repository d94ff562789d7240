import pytest

from flowblocks.hardware.serial import pace
from tests.hardware.serial.rig import Cable


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path)
    yield cable
    cable.unplug()


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(pace, "MEASURING_SECONDS", 0.6)
