"""`mqtt_sink` against mosquitto."""

import re
import signal
import ssl
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowblocks import (
    ArraySource,
    Channel,
    FlowError,
    Graph,
    Quantity,
    Readings,
    Run,
    Status,
    save_flow,
)
from flowblocks.core.chunks import Event, Events
from flowblocks.net import mqtt
from flowblocks.net.mqtt import PASSWORD_VARIABLE, MqttMessage, MqttOutbox, topic_level
from tests.blocks.network.test_c37118_frames import SECOND, reports, stream
from tests.broker import Broker, certificate, certificates_by_mosquittos_recipe, tool
from tests.chunking import block_of
from tests.rigs import run_cli
from tests.running import eventually
from tests.supplies import supply

VOLTAGE = (Channel("Va", "V"),)


@pytest.fixture(autouse=True)
def quick_retries_and_no_hurry(monkeypatch):
    monkeypatch.setattr(mqtt, "RETRY_SECONDS", 0.05)
    monkeypatch.setattr(mqtt, "LONGEST_RETRY_SECONDS", 0.2)
    monkeypatch.setattr(mqtt, "SETTLE_SECONDS", 0)
    monkeypatch.setattr(mqtt, "HOLD_SECONDS", 0)
    for name in ("PATIENCE_SECONDS", "LONGEST_CLOSE_SECONDS", "STATUS_SECONDS"):
        monkeypatch.setattr(mqtt, name, 120)
    monkeypatch.setenv(PASSWORD_VARIABLE, "pässword")


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@contextmanager
def publishing(channels=VOLTAGE, carrying=(), live=True, **settings):
    """A sink that is driven by hand."""
    sink = block_of("mqtt_sink", **{"topic": "lab", "interval": 0} | settings)
    sink.notices = []
    sink.on_notice = lambda _, text: sink.notices.append(text)
    sink.in_live_run = live
    sink.configure(replace(stream(channels), quantities=carrying))
    sink.start()
    try:
        yield sink
    finally:
        sink.stop()


def numbered(first, last):
    return reports(last - first, [230.0], start=first, time=np.arange(first, last) / 50)


def numbers_heard(broker):
    return [round(message["time"] * 50) for message in broker.on("/reports/")]


def test_a_report_as_json_with_null_for_what_is_not_measured(broker):
    channels = (Channel("Va", "kV"), Channel("a/b +#", "A"))
    chunk = reports(1, [0.23j, np.nan], status=[0, Status.GAP], time=np.array([1.02]))
    with publishing(channels, port=broker.port) as sink:
        sink.process(chunk)
    eventually(lambda: broker.status()[-1:] == ["offline"])
    assert broker.on("lab/reports/Va") == [
        {"time": 1.02, "utc": "2023-11-14T22:13:21.020000Z", "channel": "Va", "unit": "kV"}
        | {"magnitude": 0.23, "phase_deg": 90, "frequency": 49.876, "rocof": -0.37}
        | {f"{name}_uncertainty": None for name in ("phasor", "frequency", "rocof")}
        | {"status": "ok", "synchronised": False}
    ]
    (gap,) = broker.on("lab/reports/a%2Fb %2B%23")
    assert (gap["channel"], gap["magnitude"], gap["status"]) == ("a/b +#", None, "gap")
    assert broker.status() == ["online", "offline"]
    assert not sink.notices


@given(st.lists(st.text(st.characters() | st.sampled_from("/+#$%\0\ud800")), unique=True))
def test_any_name_is_one_level_of_its_own(names):
    levels = [topic_level(name) for name in [*names, *(name + "é" * 300 for name in names)]]
    assert len(set(levels)) == len(levels)
    assert all(re.fullmatch(r"[^/+#$]{1,200}", level) and level.isprintable() for level in levels)


@pytest.mark.parametrize("size", [1, 7, 500])
def test_the_interval_keeps_to_the_clock_however_the_stream_is_cut(broker, size):
    rising = 50 + np.arange(400)[:, None] / 1000
    timing = {"time": np.arange(400) / 50, "utc_ns": SECOND * 10**9 + 300_000_000}
    chunk = reports(400, [230.0], frequency=rising, start=15, **timing)
    with publishing(port=broker.port, interval=2, quantities=["frequency"]) as sink:
        for at in range(0, 400, size):
            sink.process(chunk[at : at + size])
    eventually(lambda: "offline" in broker.status())
    messages = broker.on("/reports/")
    assert [float(message["utc"][17:-1]) for message in messages] == [22, 24, 26, 28, 28.28]
    means = [part.mean() for part in np.split(rising, [86, 186, 286, 386])]
    assert [message["frequency"] for message in messages] == pytest.approx(means, abs=1e-9)
    assert [m["status"] for m in messages] == ["short_window", *["ok"] * 3, "short_window"]
    assert "magnitude" not in messages[0]


def readings(values, kind=Readings, status=0, **more):
    """Of one channel, from the first instant after a whole second."""
    count = len(values)
    return kind(
        start=1,
        time=np.arange(1, count + 1) / 50,
        status=np.broadcast_to(np.uint8(status), count)[:, None],
        synchronised=np.zeros(count, bool),
        values=np.array(values, float)[:, None],
        **more,
    )


def test_each_kind_of_quantity_has_its_own_kind_of_mean(broker):
    carrying = (*map(Quantity, ("p", "rms", "lowest", "x_max")), Quantity("angle", "deg"))
    carrying += (Quantity("imported", "Wh", "total"),)
    values = [[1, 3, 1, 1, 170, 5], [np.nan] * 6, [2, 4, 2, 2, -160, 6]]
    with publishing(carrying=carrying, port=broker.port, interval=0.06) as sink:
        sink.process(readings(values, status=[0, Status.GAP, Status.POOR_FIT]))
    eventually(lambda: "offline" in broker.status())
    (message,) = broker.on("/reports/")
    assert [message[q.name] for q in carrying] == pytest.approx([1.5, 12.5**0.5, 1, 2, -175, 6])
    assert message["status"] == "short_window|poor_fit"


def test_a_heater_that_fires_in_bursts_reads_its_mean_power(broker):
    class Heater(ArraySource):
        def configure(self):
            return replace(super().configure(), channels=(Channel("V", "V"), Channel("I", "A")))

    t = np.arange(5000) / 1000
    volts, graph = 230 * np.sqrt(2) * np.sin(100 * np.pi * t), Graph()
    graph.add("file", Heater(np.c_[volts, volts / 26.45 * ((t + 0.15) % 1 < 0.3)], 1000))
    graph.add("power", "true_power")
    graph.add("out", "mqtt_sink", port=broker.port)
    graph.connect("file -> power -> out")
    Run(graph).run()
    eventually(lambda: "offline" in broker.status())
    whole = [m["p"] for m in broker.on("/reports/") if "short_window" not in m["status"]]
    assert whole == pytest.approx([600] * 4, rel=0.01)
    assert all(m["power_factor"] == pytest.approx(m["p"] / m["s"]) for m in broker.on("/reports/"))


def monitoring(port, **settings):
    graph = Graph()
    steps = [{"time": 1.1, "magnitude": -0.3}, {"time": 1.7, "magnitude": 0.3}]
    graph.add("mains", "synth_source", frequency=50, magnitude=230, unit="V", steps=steps)
    graph.add("dips", "voltage_events", declared=230)
    graph.add("low", "alarm", quantity="rms", below=200)
    for name in ("dips", "low"):
        graph.add(f"{name}_out", "mqtt_sink", port=port, interval=60, **settings)
        graph.connect(name, f"{name}_out")
    graph.connect("mains -> dips -> low")
    return graph


def test_events_and_alarms_go_at_once_and_home_assistant_is_told_where(broker):
    Run(monitoring(broker.port, home_assistant=True), duration=3).run()
    eventually(lambda: broker.status().count("offline") == 2)
    began, ended = broker.on("flowblocks/dips_out/events/")
    assert (began["event_type"], began["duration"]) == ("dip_began", None)
    assert [ended[name] for name in ("time", "duration")] == pytest.approx([1.1, 0.6], abs=0.03)
    assert ended["extreme"] == pytest.approx(161, abs=1)
    assert [m["event_type"] for m in broker.on("low_out/events/")] == ["alarm_began", "alarm_ended"]
    assert [str(m["active"]) for m in broker.on("low_out/reports/")] == ["1.0", "0.0", "0.0"]

    topics = [topic for topic, _ in broker.heard if topic.startswith("homeassistant/")]
    assert all(re.fullmatch(r"homeassistant(/[\w-]+){3}/config", t, re.ASCII) for t in topics)
    entities = broker.on("homeassistant/")
    assert len({entity["unique_id"] for entity in entities}) == len(set(topics)) == 9
    for entity in entities:
        state = broker.on(entity["state_topic"])[-1]
        assert (entity["availability_topic"], "online") in broker.heard
        if "event_types" in entity:
            assert state["event_type"] in entity["event_types"]
        else:
            assert re.findall(r"value_json\W+(\w+)", entity["value_template"])[-1] in state
    rms = next(entity for entity in entities if entity["name"].endswith(" rms"))
    assert (rms["unit_of_measurement"], rms["device_class"]) == ("V", "voltage")
    assert broker.on("/binary_sensor/")[0]["payload_on"] == "1.0"


def test_nothing_is_lost_when_the_broker_freezes_is_killed_and_comes_back(broker):
    with publishing(port=broker.port, home_assistant=True) as sink:
        sink.process(numbered(0, 10))
        eventually(lambda: len(numbers_heard(broker)) == 10 and not len(sink._link.outbox))
        announced = len(sink._link._standing)
        eventually(lambda: len(broker.on("homeassistant/")) == announced)
        broker.process.send_signal(signal.SIGSTOP)
        sink.process(numbered(10, 200))
        eventually(lambda: sink._link.outbox._lent)
        broker.kill()
        sink.process(numbered(200, 300))
        broker.start()
        eventually(lambda: 299 in numbers_heard(broker))
    assert numbers_heard(broker) == list(range(300))
    assert len(broker.on("homeassistant/")) == 2 * announced
    assert "no connection to the broker" in sink.notices[0]
    assert sink.notices[-1] == "the broker is connected; 0 messages dropped so far"


DIP = readings([[161]], Events, events=(Event(0.02, "Va", "dip", np.nan, 161, report=1),))
RMS = (Quantity("rms", watched=True),)


def test_entities_are_announced_before_any_report(broker):
    with publishing(carrying=RMS, port=broker.port, home_assistant=True):
        eventually(lambda: len(broker.on("homeassistant/")) == 3)
    assert broker.on("/sensor/")[1]["suggested_display_precision"] == 1


@pytest.mark.parametrize("comes_back", [True, False])
def test_after_a_restart_the_backlog_waits_for_home_assistant(broker, comes_back, monkeypatch):
    monkeypatch.setattr(mqtt, "HOLD_SECONDS", 120 if comes_back else 1)
    with publishing(carrying=RMS, port=broker.port, home_assistant=True) as sink:
        eventually(broker.status)
        broker.kill()
        sink.process(DIP)
        broker.start()
        eventually(lambda: broker.status().count("online") > 1)
        if comes_back:
            time.sleep(0.3)
            assert not broker.on("/events/")
            broker.publish("homeassistant/status", "online")
        eventually(lambda: broker.on("/events/"))


@pytest.mark.parametrize("level", [0.85, 1.3])
def test_a_swell_on_the_way_to_the_standard_voltage_is_ended(broker, level):
    graph = Graph()
    values = supply(16, 800, [(0, 12, 0.7), (12, 1, level)])
    graph.add("mains", ArraySource(values, 800, ["Va"], "V"))
    graph.add("dips", "voltage_events")
    graph.add("out", "mqtt_sink", port=broker.port)
    graph.connect("mains -> dips -> out")
    Run(graph).run()
    eventually(lambda: "offline" in broker.status())
    began, ended = (each for each in broker.on("/events/") if each["kind"] == "swell")
    assert (began["event_type"], ended["event_type"]) == ("swell_began", "swell_ended")
    assert began["time"] == ended["time"] == pytest.approx(12, abs=0.03)


def test_events_that_home_assistant_was_away_for_are_sent_again(broker):
    with publishing(carrying=RMS, port=broker.port, home_assistant=True) as sink:
        eventually(broker.status)
        broker.publish("homeassistant/status", "offline")
        eventually(lambda: sink._link._missed is not None)
        sink.process(DIP)
        eventually(lambda: broker.on("/events/"))
        broker.publish("homeassistant/status", "online")
        eventually(lambda: len(broker.on("/events/")) == 2)


def test_a_recording_waits_for_a_broker_that_is_only_slow(broker):
    with publishing(port=broker.port, backlog=5, live=False) as sink:
        sink.process(numbered(0, 100))
    eventually(lambda: "offline" in broker.status())
    assert numbers_heard(broker) == list(range(100))
    assert not sink.notices


def test_without_a_broker_the_newest_wait_and_the_rest_are_counted(broker):
    broker.kill()
    with publishing(port=broker.port, backlog=20) as sink:
        sink.process(numbered(0, 500))
        assert len(sink._link.outbox) == 20
        broker.start()
        eventually(lambda: 499 in numbers_heard(broker))
    assert numbers_heard(broker) == list(range(480, 500))
    assert broker.on("lab/backlog")[0] == {"waiting": 20, "dropped": 480}
    assert sink.notices[-1] == "480 of 500 messages were not delivered"


def test_a_frozen_broker_does_not_keep_a_run_from_ending(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "PATIENCE_SECONDS", 0.1)
    with publishing(port=broker.port) as sink:
        eventually(broker.status)
        broker.process.send_signal(signal.SIGSTOP)
        sink.process(numbered(0, 100))
    assert sink.notices[-1] == "100 of 100 messages were not delivered"


def test_reports_give_way_before_events():
    outbox = MqttOutbox(3)
    for number in range(10):
        outbox.put(MqttMessage(str(number), ""), is_event=number in (0, 4))
    assert [outbox.lend()[1].topic for _ in range(3)] == ["0", "4", "9"]
    assert (outbox.lend(), outbox.dropped) == (None, 7)


def test_the_broker_says_offline_for_a_run_that_is_killed(broker, tmp_path):
    save_flow(monitoring(broker.port), tmp_path / "flow.yaml")
    command = [sys.executable, "-m", "flowblocks", "run", tmp_path / "flow.yaml"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        try:
            eventually(lambda: broker.status().count("online") >= 2)
        finally:
            run.kill()
    eventually(lambda: broker.status().count("offline") == 2)


def test_tls_checks_the_broker_and_the_password_comes_from_the_environment(tmp_path, monkeypatch):
    ours, other = certificate(tmp_path, "ours"), certificate(tmp_path, "other")
    certificate(tmp_path, "broker", issuer="ours")
    add_user = [tool("mosquitto_passwd"), "-b", "-c", "users", "meter", "pässword"]
    subprocess.run(add_user, cwd=tmp_path, check=True)
    guarded = ["certfile broker.pem", "keyfile broker.key", "password_file users"]
    cases = [
        ({"ca_file": other}, "is not trusted"),
        ({"tls": True}, "is not trusted"),
        ({"ca_file": ours, "host": "localhost"}, "Hostname mismatch"),
        ({"ca_file": ours, "username": "nobody"}, f"check username and {PASSWORD_VARIABLE}"),
        ({}, "check port and tls"),
        ({"ca_file": ours}, None),
    ]
    with Broker(tmp_path, guarded) as broker:
        for number, (settings, words) in enumerate(cases):
            with publishing(
                **{"port": broker.guarded_port, "username": "meter"} | settings
            ) as sink:
                sink.process(numbered(number, number + 1))
            assert words in sink.notices[0] if words else not sink.notices
            assert "pässword" not in str((sink.notices, sink.settings()))
        eventually(lambda: "offline" in broker.status())
    assert numbers_heard(broker) == [5]


def test_an_authority_made_by_mosquittos_recipe_is_trusted(tmp_path, monkeypatch):
    def as_from_python_3_13(make=ssl.create_default_context, **options):
        context = make(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    authority = certificates_by_mosquittos_recipe(tmp_path)
    guarded = ["certfile server.crt", "keyfile server.key", "allow_anonymous true"]
    with (
        Broker(tmp_path, guarded) as broker,
        publishing(host="localhost", port=broker.guarded_port, ca_file=authority) as sink,
    ):
        sink.process(numbered(0, 1))
    assert not sink.notices


@pytest.mark.parametrize(
    ("settings", "refused"),
    [
        ({}, True),
        ({"port": 1883}, True),
        ({"tls": False}, False),
        ({"tls": True}, False),
        ({"port": 8883}, False),
        ({"username": None}, False),
        ({"host": "localhost"}, False),
    ],
)
def test_a_password_leaves_this_computer_unencrypted_only_on_request(settings, refused):
    """The sink is only configured, so nothing is looked up or connected to."""
    sink = block_of("mqtt_sink", **{"host": "broker.example", "username": "meter"} | settings)
    with pytest.raises(FlowError, match="set tls: true") if refused else nullcontext():
        sink.configure(stream(VOLTAGE))


def test_the_command_does_not_repeat_a_password(tmp_path):
    save_flow(monitoring(1883), tmp_path / "flow.yaml")
    done = run_cli("check", tmp_path / "flow.yaml", "--set", "low_out.password=open sesame")
    assert (done.returncode, PASSWORD_VARIABLE in done.stderr) == (2, True)
    assert not re.search("open|sesame", done.stdout + done.stderr)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"password": "secret"}, PASSWORD_VARIABLE),
        ({"host": "mqtt://me:secret@127.0.0.1"}, "only a name or an address"),
        ({"host": "a..b"}, "only a name or an address"),
        ({"host": "127.0.0.1:1883"}, "only a name or an address"),
        ({"topic": "lab/#"}, "write it as"),
        ({"topic": ""}, "write it as"),
        ({"quantities": ["frequncy"]}, "did you mean 'frequency'"),
        ({"ca_file": __file__}, "no PEM certificate"),
        ({"ca_file": "absent.pem"}, "No such file"),
        ({"ca_file": __file__, "tls": False}, "remove one"),
    ],
)
def test_what_cannot_work_is_refused_up_front(settings, words):
    with pytest.raises(FlowError, match=words) as refusal, publishing(**settings):
        pass
    assert "secret" not in str(refusal.value)
