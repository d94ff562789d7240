import numpy as np
from click.testing import CliRunner

from flowblocks.cli.commands.info import command
from tests.formats.files import mains
from tests.rigs import run_cli


def shown(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    return " ".join(result.output.split())


def test_it_shows_the_rate_the_channels_and_its_guesses(tmp_path):
    times = np.delete(np.arange(1000), 500) / 2000
    rows = "".join(f"{1e3 * t:.1f};{mains(t, 60):.3f};0\n" for t in times).replace(".", ",")
    (tmp_path / "a.csv").write_text("t (ms);[b]Süd (V);Angle (°)\n" + rows, "cp1252")
    text = shown(tmp_path / "a.csv")
    assert "Sample rate 2000 Hz Samples 1000 (0.5 s)" in text
    for fact in ("near 60 Hz", "[b]Süd (V) V", "° not a waveform", "cp1252", "1 gap in time"):
        assert fact in text


def test_a_file_without_a_rate_is_still_shown(tmp_path):
    np.save(tmp_path / "a.npy", mains(np.arange(1000) / 2000))
    assert "give --sample-rate" in shown(tmp_path / "a.npy")
    assert "near 50 Hz" in shown(tmp_path / "a.npy", "--sample-rate", 2000)


def test_a_cfg_without_its_data_is_still_shown(shared):
    text = shown(shared / "recordings/comtrade/python-comtrade/sample_sub_char.cfg")
    assert "SMARTSTATION" in text
    assert "'sample_sub_char.dat', is missing" in text


def test_every_format_sample_is_shown_where_it_lies(shared):
    for path in (shared / "recordings/comtrade/python-comtrade").iterdir():
        text = shown(path)
        assert "COMTRADE" in text
        assert (f"cannot be scaled without '{path.stem}.cfg'" in text) == ("missing" in path.name)


def test_a_bad_file_exits_2_with_one_line(tmp_path):
    (tmp_path / "a.cfg").write_text("[settings]\ncolour = red\n")
    result = run_cli("info", tmp_path / "a.cfg")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "a.cfg, line 2" in result.stderr
