"""The record view under Xvfb: time until a record shows, and panning through an hour of sound.

`--minutes` shortens the sound file, which is written to a temporary folder (346 MB an hour).
"""

import argparse
import time
from pathlib import Path

from benchmarks.measure import report
from benchmarks.screen import seconds_to, seconds_to_open, spin, virtual_screen

_RECORD = Path(__file__).parents[2] / "shared/recordings/comtrade/recorder_power_swing.cfg"
_RATE = 48_000
_FRAMES = 60
_LOOKING = """
def look(window):
    if page := window.record.desk:
        if page.chart.lanes.paints:
            say("waveforms")
        if page.at_cursor.phasors.arrows:
            say("phasors")
        if page.at_cursor.phasors.arrows and page.work.events:
            say("lanes")
            return True
"""
_BARE_WINDOW = """
import numpy
from PyQt5.QtWidgets import QApplication, QWidget
application = QApplication([])
(widget := QWidget()).show()
application.processEvents()
say("window")
"""


def _opening():
    if not _RECORD.exists():
        report(_RECORD.name, "skipped: the real recordings are not in ../shared")
        return
    ours, bare = seconds_to_open(_LOOKING, _RECORD), seconds_to(_BARE_WINDOW, runs=2)["window"]
    command = f"`flowblocks gui {_RECORD.name}`"
    report(f"{command}, its waveforms shown", ours["waveforms"], f"an empty Qt window: {bare}")
    report(f"{command}, the phasors at the cursor shown", ours["phasors"])
    report(f"{command}, one circuit measured to the end", ours["lanes"])


def _write_sound(path, minutes):
    import numpy as np
    import soundfile

    turns = 2 * np.pi * 50.05 * np.arange(20 * _RATE) / _RATE  # A whole number of cycles.
    noise = np.random.default_rng(0).normal(0, 1e-4, len(turns))
    piece = (32767 * (0.5 * np.cos(turns) + 0.02 * np.cos(5 * turns) + noise)).astype(np.int16)
    with soundfile.SoundFile(path, "w", _RATE, 1, "PCM_16") as file:
        for _ in range(round(3 * minutes)):
            file.write(piece)


def _slowest_pan(window):
    """Frames a second of wall time, and of the window thread's CPU time, at the slowest zoom."""
    from PyQt5.QtWidgets import QApplication

    from flowblocks.gui.plot.pyramid import TimeSpan

    selection, plot, rates = window.record.desk.selection, window.record.desk.chart.lanes, []
    whole = selection.record.whole.end
    for seconds in (whole / 3, whole / 60, 5, 0.8, 0.1, 0.002):
        selection.show(TimeSpan(whole / 4, whole / 4 + seconds))
        paints, wall, cpu = plot.paints, time.perf_counter(), time.thread_time()
        for _ in range(_FRAMES):
            selection.pan(seconds / 50)
            QApplication.processEvents()
        paints = plot.paints - paints
        rates.append((paints / (time.perf_counter() - wall), paints / (time.thread_time() - cpu)))
    return "{:.0f} frames/s ({:.0f} by CPU time)".format(*map(min, zip(*rates, strict=True)))


def _long_sound(folder, minutes):
    import resource

    import soundfile
    from PyQt5.QtCore import QSettings

    from flowblocks.gui.shell.window import MainWindow

    _write_sound(path := folder / "mains.wav", minutes)
    began = time.perf_counter()
    for _ in soundfile.blocks(path, 1 << 16):
        pass
    reading = f"only reading it: {time.perf_counter() - began:.1f} s"
    what, began = f"{minutes:g} min of 48 kHz WAV", time.perf_counter()
    window = MainWindow(QSettings(str(folder / "a.ini"), QSettings.IniFormat))
    window.open(path)
    window.show()
    while not (window.record.desk and window.record.desk.chart.lanes.paints):
        spin(0.02)
    report(f"{what}, first shown", f"{time.perf_counter() - began:.1f} s")
    while window.record.desk.record.waveforms.scanned < window.record.desk.record.length:
        spin(0.05)
    report(f"{what}, whole waveform shown", f"{time.perf_counter() - began:.1f} s", reading)
    report(f"{what}, panning while it is measured", _slowest_pan(window))
    while not window.record.desk.work.idle:
        spin(0.1)
    assert window.record.desk.work.events, window.record.desk.work.problem
    report(f"{what}, all measured", f"{time.perf_counter() - began:.1f} s")
    report(f"{what}, panning afterwards", _slowest_pan(window))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    report(
        f"{what}, peak memory", f"{peak:.0f} MB", f"the file: {path.stat().st_size / 2**20:.0f} MB"
    )
    window.close()


def main(minutes):
    from flowblocks.gui.shell.startup import start_qt

    with virtual_screen("1366x768") as folder:
        _opening()
        application = start_qt()
        _long_sound(folder, minutes)
        application.quit()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    main(parser.parse_args().minutes)
