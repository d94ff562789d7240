"""What sketches print, beyond a row of bare numbers."""

from itertools import count

import numpy as np
import pytest

from flowblocks import FlowError, Run, load_flow
from flowblocks.dsp.continuity import lines_in_turn
from flowblocks.hardware.serial.ascii import AsciiLines
from flowblocks.hardware.serial.link import _explain
from tests.hardware.serial.rig import board, measuring, pieces_of, sine, source_graph
from tests.running import running

COUNTS = sine(range(600), 1000, 50.3, channels=2)


def printed(form, counts=COUNTS):
    return [form.format(*row).encode() for row in counts.tolist()]


def in_reads(protocol, samples, skip=0):
    """Five samples a read, as a board that pauses between samples gives them."""
    reads = [b"".join(samples[n : n + 5]) for n in range(0, len(samples), 5)]
    reads[0] = reads[0][skip:]
    return np.concatenate([piece.values for data in reads for piece in protocol.feed(data)])


@pytest.mark.parametrize(
    ("form", "labels"),
    [
        ("Volts:{},Amps:{}\r\n", ("Volts", "Amps")),
        ("Sensor 1: {} Sensor 2: {}\r\n", ("Sensor 1", "Sensor 2")),
        ("CT 1 (A) = {}\tBoard 2 input 10 = {}\n", ("CT 1 (A)", "Board 2 input 10")),
        ("5V rail: {} mV 3.3V rail: {} mV\n", ("5V rail", "3.3V rail")),
        ("Mains 230V: {}, SCT-013: {}\n", ("Mains 230V", "SCT-013")),
        ("Pin 34 -> {} | Pin 35 -> {}\n", ("Pin 34", "Pin 35")),
        ("ch 0 {}, ch 1 {}\n", ("ch 0", "ch 1")),
        ("1: {}, 2: {}\n", ("1", "2")),
        ('{{"v": {}, "i 2": {}}}\n', ("v", "i 2")),
        ("{}:{}\n", ("", "")),
        ("0:{}\n1:{}\n", ("0", "1")),
        ("V{},I{}\n", ("V", "I")),
        ("V{}\nI{}\n", ("V", "I")),
        ("{} V {} A\n", ("", "")),
        (">V:{}\r\n>I:{}\r\n", ("V", "I")),
        ("Sensor 1: {}\nSensor 2: {}\n", ("Sensor 1", "Sensor 2")),
        ("U = {}\r\n\r\nI = {}\r\n-----\r\n", ("U", "I")),
    ],
)
@pytest.mark.parametrize("skip", [0, 9])
def test_labels_and_lines_of_their_own(form, labels, skip):
    text = AsciiLines()
    values = in_reads(text, printed(form), skip)
    assert (text.layout.labels, text.notices) == (labels, ())
    np.testing.assert_array_equal(values, COUNTS[-len(values) :])
    assert len(values) > 595


def test_a_small_value_before_a_label_stays_a_value():
    np.testing.assert_array_equal(
        in_reads(AsciiLines(), printed("gain {} level: {}\n", COUNTS // 100)), COUNTS[1:] // 100
    )


@pytest.mark.parametrize(
    ("damaged", "lost"),
    [
        (b">V:{}\n", [1]),
        (b">I:{1}\n", [0]),
        (b">V:5\xb12\n>I:{1}\n", [0]),
        (b">V:{}>I:{}\n", [0, 1]),
        (b">V:{}\n>I:{}\n>P:3\n", []),
    ],
)
def test_a_lost_line_shifts_no_channel(damaged, lost):
    samples, expected = printed(">V:{}\n>I:{}\n"), COUNTS * 1.0
    samples[300] = damaged.decode("latin-1").format(*COUNTS[300]).encode("latin-1")
    expected[300, lost] = np.nan
    np.testing.assert_array_equal(in_reads(AsciiLines(), samples), expected[1:])


@pytest.mark.parametrize("first", ["", "I"])
def test_with_no_pause_between_samples_the_order_is_stated_or_doubted(first):
    text = AsciiLines(first_label=first)
    assert pieces_of(text, b"".join(printed(">V:{}\n>I:{}\n")), [101])
    assert text.layout.labels == (("I", "V") if first else ("V", "I"))
    assert len(text.notices) == (not first)


@pytest.mark.parametrize("skip", [0, 5])
def test_bare_lines_are_told_apart_by_the_pauses_and_find_their_place_again(skip):
    counts = sine(range(1500), 1000, 50.3, channels=2)
    samples = printed("{}\r\n{}\r\n", counts)
    samples[300], samples[900] = b"5x2\r\n" + samples[300][5:], samples[900][5:]
    values = in_reads(AsciiLines(2), samples, skip)
    expected = counts[-len(values) :]
    assert len(values) == 1499
    np.testing.assert_array_equal(values[:298], expected[:298])
    assert np.isnan(values[300:320]).all()
    np.testing.assert_array_equal(values[340:898], expected[340:898])
    np.testing.assert_array_equal(values[1200:], expected[1200:])


@pytest.mark.parametrize("rate", [400, 600, 1000, 2000, 8000])
def test_channels_in_turn_are_noticed_and_one_channel_is_not(rate):
    angle = 2 * np.pi * 50.1 * np.arange(400) / rate
    noise = np.random.default_rng(0).normal(0, 0.5, (3, 400))
    volts, pulses = 512 + 300 * np.cos(angle), 512 + 200 * np.cos(angle - 0.3) ** 9
    alone = [volts, pulses, 512 + 300 * np.sign(np.cos(angle)), np.full(400, 512.0)]
    alone.append(volts - 15 * np.cos(5 * angle))
    assert [lines_in_turn((values + noise[0])[:, None], rate) for values in alone] == [1] * 5
    for others in ([pulses], [512 + 300 * np.cos(angle - 0.5)], [pulses, 1024 - volts]):
        columns = np.array([volts, *others]) + noise[: len(others) + 1]
        assert lines_in_turn(columns.T.reshape(-1, 1), rate * len(columns)) == len(columns)


@pytest.mark.parametrize(
    "form", ["{:.2f};{:.2f}\r\n", "{:g}; {:g}\n", "{:.3f}\t{:.3f}\n", "U={:.2f} V, I={:.2f} A\n"]
)
def test_decimal_commas(form):
    text, samples = AsciiLines(), [s.replace(b".", b",") for s in printed(form, COUNTS / 100 - 3)]
    np.testing.assert_allclose(in_reads(text, samples), COUNTS[1:] / 100 - 3, atol=1e-9)
    assert "decimal_comma: false" in text.notices[0]


@pytest.mark.parametrize(
    "form", ["{},{};\n", "7;{},{}\n", "{:04d},{:04d}\n", "V:{},{} T:20\n", "{},{},1;2,3\n"]
)
def test_commas_between_values_stay_so(form):
    text = AsciiLines()
    values = in_reads(text, printed(form))
    assert (values == COUNTS[1:, 1:]).all(axis=0).any()
    assert not text.notices


@pytest.mark.parametrize("form", ["{:.1f} {:.1f}\n", ">V:{:.1f}\n>I:{:.1f}\n"])
def test_one_decimal_after_a_comma(form):
    samples = [sample.replace(b".", b",") for sample in printed(form, COUNTS / 10)]
    np.testing.assert_allclose(in_reads(AsciiLines(), samples), COUNTS[1:] / 10)


@pytest.mark.parametrize("modulus", [2, 10])
def test_a_flag_or_a_count_after_a_comma_is_no_decimal(modulus):
    counts = np.column_stack([COUNTS[:, 0], np.arange(600) % modulus])
    np.testing.assert_array_equal(in_reads(AsciiLines(), printed("{},{}\n", counts)), counts[1:])


def test_a_lone_number_with_three_decimals_is_one_value():
    volts = 500 + 300 * np.cos(0.316 * np.arange(100))[:, None]
    samples = [sample.replace(b".", b",") for sample in printed("{:.3f}\n", volts)]
    np.testing.assert_allclose(in_reads(AsciiLines(), samples), volts[1:], atol=1e-3)


def test_the_flow_has_the_last_word_on_commas():
    assert in_reads(AsciiLines(decimal_comma=False), [b"5,12;4,98\n"] * 30).shape[1] == 4
    assert in_reads(AsciiLines(decimal_comma=True), [b"230,1\n"] * 30)[0].tolist() == [230.1]


def sketch(cable, form, rate=1000):
    for number in count(0, 10):
        yield number / rate
        numbers = np.arange(number, number + 10)
        columns = np.column_stack([sine(numbers, rate, channels=2), numbers * 10**6 // rate])
        cable.write(b"".join(printed(form, columns)))


@pytest.mark.parametrize(
    ("form", "rate", "settings", "names"),
    [
        (">V:{}\r\n>I:{}\r\n", 1000, {}, ("V", "I")),
        ("{}\r\n{}\r\n", 1000, {"lines_per_sample": 2}, ("ch0", "ch1")),
        ("{}\r\n{}\r\n", 1000, {"sample_rate": 2000}, ("ch0", "ch1")),
        ("{2},{0},{1}\r\n", 893, {"channels": 2}, ("ch1", "ch2")),
    ],
)
def test_from_the_port_to_phasors(cable, form, rate, settings, names):
    settings = {"protocol": "ascii", "sample_rate": 1000, "baud": 230400} | settings
    with board(sketch(cable, form, rate)), measuring(cable, **settings) as watched:
        watched.until(lambda: watched.run.seconds > 0.5)
        assert watched.run.streams["adc"].names == names
    reports = watched["pmu"][:15]
    np.testing.assert_allclose(reports.frequency, 50, atol=0.02)
    angles = np.angle(reports.phasor[:, 0] / reports.phasor[:, 1], deg=True)
    np.testing.assert_allclose(angles, 120, atol=0.2)


@pytest.mark.parametrize("piece", [100, 97], ids=["pauses between samples", "never pauses"])
def test_a_line_that_is_lost_live_swaps_no_channel(cable, piece):
    counts = sine(range(9000), 1000, channels=2) // [1, 3] + [0, 300]
    data = b"".join(b"%d\r\n" % n for n in np.delete(counts.ravel(), 2 * 3300))

    def losing():
        for at in range(0, len(data), piece):
            yield at / 10_000
            cable.write(data[at : at + piece])

    settings = {"protocol": "ascii", "sample_rate": 1000, "lines_per_sample": 2, "channels": 1}
    with board(losing()), measuring(cable, **settings) as watched:
        watched.until(lambda: watched.run.seconds > 4.8)
    reports = watched["pmu"]
    sizes = np.abs(reports.phasor[reports.valid])
    assert reports.valid[reports.time > 3.6].any()
    np.testing.assert_allclose(sizes, sizes[0], rtol=0.02)


def test_a_version_1_flow_and_its_calibration_still_find_the_labelled_columns(cable, tmp_path):
    (tmp_path / "cal.yaml").write_text(
        "version: 1\nchannels: {ch1: {gain: 2, unit: V}, ch2: {gain: 3, unit: A}}\n"
    )
    (tmp_path / "flow.yaml").write_text(f"""version: 1
blocks:
  adc: {{type: serial_source, port: {cable.port}, protocol: ascii, baud: 500000, channels: 3}}
  cal: {{type: calibration, path: cal.yaml}}
  volts: {{type: select, channels: [ch1]}}
connections:
  - adc -> cal -> volts
""")
    graph = load_flow(tmp_path / "flow.yaml")
    with board(sketch(cable, "t:{2},U:{0},I:{1}\n")), running(graph) as watched:
        channels = watched.run.streams["cal"].channels
    assert [(c.name, c.unit) for c in channels] == [("ch1", "V"), ("I", "A")]


def test_a_check_knows_the_names_and_the_board_must_bear_them_out(cable):
    settings = {"protocol": "ascii", "sample_rate": 1000, "baud": 230400}
    graph = source_graph(cable, names=["U", "I"], **settings)
    assert Run(graph).check()["adc"].names == ("U", "I")
    with board(sketch(cable, "V:{},I:{}\n")), pytest.raises(FlowError, match="sends V, I"):
        Run(graph).run()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "could not open port 'COM3': PermissionError(13, 'Zugriff verweigert', None, 5)",
            "in use",
        ),
        (
            "Cannot configure port, something went wrong. Original message: PermissionError(13, "
            "'A device attached to the system is not functioning.', None, 31)",
            "its driver",
        ),
        ("could not open port 'COM3': PermissionError(13, 'Not ready', None, 21)", "Not ready"),
        ("could not open port 'COM3': FileNotFoundError(2, 'No file', None, 2)", "not exist"),
    ],
)
def test_windows_errors_as_pyserial_words_them(text, words):
    assert words in str(_explain(OSError(text), "COM3", 9600))
