"""`mqtt_sink` as real Home Assistant sees it. `make test-home-assistant` runs these."""

import json
import re
import subprocess
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from flowblocks import ArraySource, Channel, Graph, Status
from tests.blocks.network.test_c37118_frames import reports
from tests.blocks.network.test_mqtt_sink import DIP, RMS, monitoring, publishing
from tests.broker import Broker
from tests.rigs import ROOT
from tests.running import eventually, running

PYTHON = ROOT / ".venv/home-assistant/bin/python"


class HomeAssistant:
    """Keeps every state that it has shown."""

    def __init__(self, folder, broker):
        self.states, self._folder, self.broker = [], folder, broker

    def start(self):
        births = self.broker.heard.count(birth := ("homeassistant/status", "online"))
        command = [PYTHON, Path(__file__).with_name("peer.py"), self._folder, str(self.broker.port)]
        with (self._folder / "log").open("a") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            self._process = subprocess.Popen(command, **pipes)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        eventually(lambda: self.broker.heard.count(birth) > births or self._process.poll(), 60)
        assert self._process.poll() is None, self.log

    def _read(self):
        with self._process.stdout as lines:
            for line in lines:
                self.states.append(json.loads(line))

    def stop(self):
        self._process.stdin.close()
        self._process.wait(60)
        self._reader.join()

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def history(self, name):
        return [s for s in list(self.states) if s.get("friendly_name", "").endswith(f" {name}")]

    def shown(self, name, that=lambda state: state not in ("unknown", "unavailable")):
        """The entity's latest state, once that is as wanted."""
        eventually(lambda: (found := self.history(name)) and that(found[-1]["state"]), 60)
        return self.history(name)[-1]

    def events(self, name):
        """Each once, though an entity shows its last event again when it becomes available."""
        fired = (s for s in self.history(name) if s.get("event_type") and s["state"][0] == "2")
        return [kind for _, kind in dict.fromkeys((s["state"], s["event_type"]) for s in fired)]


@pytest.fixture
def home(tmp_path):
    with Broker(tmp_path) as broker:
        home = HomeAssistant(tmp_path, broker)
        home.start()
        try:
            yield home
        finally:
            home.stop()
    # It may speak of a lost broker and of its own set-up, but of no message or entity.
    loggers = set(re.findall(r"^(?:WARNING|ERROR):homeassistant\.([\w.]+)", home.log, re.M))
    assert loggers <= {"components.mqtt.client", "components.mqtt.util", "helpers.frame"}, home.log


@contextmanager
def announcing(home, **settings):
    with publishing(port=home.broker.port, home_assistant=True, **settings) as sink:
        home.shown("Va status", bool)  # It is unavailable until its first report.
        yield sink


def test_entities_stand_before_the_first_report_and_show_it_with_its_precision(home):
    with announcing(home) as sink:
        sink.process(reports(1, [230.04 * np.exp(-1j)], frequency=49.93))
        frequency, angle, size = map(home.shown, ("Va frequency", "Va phase_deg", "Va magnitude"))
        sink.process(reports(1, [200.0], status=Status.CLIPPED))
        home.shown("Va status", lambda state: state == "clipped")
        home.shown("Va magnitude", lambda state: state == "unknown")
    home.shown("Va frequency", lambda state: state == "unavailable")
    assert (frequency["state"], frequency["suggested_display_precision"]) == ("49.93", 3)
    assert (angle["state_class"], angle["unit_of_measurement"]) == ("measurement_angle", "°")
    assert float(angle["state"]) == pytest.approx(-57.296, abs=1e-3)
    assert (float(size["state"]), size["device_class"]) == (pytest.approx(230.04), "voltage")


def test_dips_and_alarms_are_events(home):
    with running(monitoring(home.broker.port, home_assistant=True), realtime=True):
        eventually(lambda: len(home.events("event")) == 4, 60)
        home.shown("ch0 active", lambda state: state == "off")
    assert set(home.events("event")) == {"dip_began", "dip_ended", "alarm_began", "alarm_ended"}
    assert "on" in [each["state"] for each in home.history("ch0 active")]


def test_energy_fits_the_dashboard_and_goes_on_after_a_restart(home, tmp_path):
    class House(ArraySource):
        def configure(self):
            channels = Channel("V", "V"), Channel("I", "A")
            return replace(super().configure(), channels=channels, duration=None)

    volts = 230 * np.sqrt(2) * np.sin(np.pi / 10 * np.arange(100_000))
    for watt_hours in (4, 8):
        graph = Graph()
        graph.add("house", House(np.c_[volts, volts * 3600 / 230**2], 1000))
        graph.add("power", "true_power")
        graph.add("energy", "energy", path=tmp_path / "totals.json")
        for name in ("power", "energy"):
            graph.add(f"{name}_out", "mqtt_sink", port=home.broker.port, home_assistant=True)
            graph.connect(name, f"{name}_out")
        graph.connect("house -> power -> energy")
        with running(graph):
            imported = home.shown(
                "V*I imported", lambda s, least=watt_hours: s[0] != "u" and float(s) > least
            )
            assert float(home.shown("V*I p")["state"]) == pytest.approx(3600, rel=1e-3)
            assert home.shown("V*I power_factor")["device_class"] == "power_factor"
    assert imported["fits_energy_dashboard"]
    assert imported["state_class"] == "total_increasing"
    totals = [float(s["state"]) for s in home.history("V*I imported") if s["state"][0] != "u"]
    assert totals == sorted(totals)


def test_an_event_outlasts_a_restart_of_the_broker(home):
    with announcing(home, carrying=RMS) as sink:
        home.broker.kill()
        time.sleep(0.5)
        sink.process(DIP)
        home.broker.start()
        eventually(lambda: home.events("Va event") == ["dip_began"], 60)


def test_and_one_of_home_assistant(home):
    with announcing(home, carrying=RMS) as sink:
        home.stop()
        eventually(lambda: ("homeassistant/status", "offline") in home.broker.heard)
        time.sleep(0.5)
        sink.process(DIP)
        home.start()
        eventually(lambda: home.events("Va event") == ["dip_began"], 60)
