import re
import sys
from datetime import datetime, timedelta
from zipfile import ZipFile

import numpy as np
import openpyxl
import pytest

from flowblocks import FlowError
from flowblocks.batch.finding import find_recordings
from tests.formats.files import assert_on_time, mains, noticed, read

TIMES = np.arange(300) / 1000
# At midnight, which calamine gives as a bare date.
START = datetime(2024, 3, 2)
LAYOUTS = {
    "numbers": lambda t: [None, t, mains(t)],
    "dates": lambda t: [None, START + timedelta(seconds=t), mains(t)],
    "text": lambda t: [None, *(f"{x:.5f}".replace(".", ",") for x in (t, mains(t)))],
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_fullest_sheet_is_read_like_a_table(tmp_path, layout):
    rows = [["Bench test"], [], [None, "Time", "Ua (V)"], *map(LAYOUTS[layout], TIMES)]
    path = workbook(tmp_path / "a.xlsx", Notes=[["By", "us"]], Short=rows[:99], Data=rows)
    recording, values = read(path)
    assert_on_time(recording, values, held=1)
    assert [(c.name, c.unit) for c in recording.channels] == [("Ua (V)", "V")]
    assert noticed(recording, "'Data' is read, not Short")
    assert (recording.utc_ns is not None) == (layout == "dates")


def test_lines_pasted_into_one_column_under_a_wrong_ending(tmp_path):
    rows = [["t,u"], *([f"{t},{mains(t)}"] for t in TIMES)]
    assert_on_time(*read(workbook(tmp_path / "a.csv", Data=rows)), held=1)


def test_untimed_lines_pasted_into_a_sheet_are_read_as_their_text_file_is(tmp_path):
    wave = np.cos(2 * np.pi * 50.1 * np.arange(1000) / 1000)
    columns = np.round(512 + np.outer(wave, [300, 100]))
    path = workbook(tmp_path / "a.xlsx", Data=columns.reshape(-1, 1).tolist())
    recording, values = read(path, sample_rate=1000)
    assert recording.sample_rate == 1000
    np.testing.assert_array_equal(values, columns)


@pytest.mark.parametrize("far", ["XFD1000000", "Z1000000"])
def test_a_stray_far_cell_is_refused_before_it_takes_the_memory(tmp_path, far):
    book = openpyxl.Workbook()
    for row in range(3000):
        book.active.append([row, 1.5])
    book.active[far] = 1
    book.save(tmp_path / "whole.xlsx")
    with ZipFile(tmp_path / "whole.xlsx") as whole, ZipFile(tmp_path / "a.xlsx", "w") as bare:
        for name in whole.namelist():
            bare.writestr(name, re.sub(rb"<dimension[^>]*>", b"", whole.read(name)))
    with pytest.raises(FlowError, match=r"1000000 rows.*over the limit"):
        read(tmp_path / "a.xlsx")


def test_repeats_in_an_open_document_count_only_where_they_hold_values(tmp_path):
    def sheet(last):
        cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
        rows = [f"<table:table-row>{cell.format(t)}{cell.format(mains(t))}" for t in TIMES]
        rows.append(
            '<table:table-row table:number-rows-repeated="1000000">'
            f'<table:table-cell table:number-columns-repeated="30" {last}/>'
        )
        with ZipFile(tmp_path / "a.ods", "w") as book:
            book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            table = "".join(f"{row}</table:table-row>" for row in rows)
            book.writestr(
                "content.xml", f'<a><table:table table:name="S">{table}</table:table></a>'
            )
        return tmp_path / "a.ods"

    assert_on_time(*read(sheet("")), held=1)
    with pytest.raises(FlowError, match="over the limit"):
        read(sheet('office:value-type="float" office:value="1"'))


@pytest.mark.parametrize("first", ["x", "#REF!", None])
@pytest.mark.parametrize("layout", ["numbers", "dates"])
def test_a_spoilt_first_time_moves_no_sample(tmp_path, layout, first):
    rows = [[None, "Time", "U"], [None, first, mains(0)], *map(LAYOUTS[layout], TIMES[1:])]
    assert_on_time(*read(workbook(tmp_path / "a.xlsx", Data=rows)), held=1)


def test_a_batch_passes_over_notes_and_the_missing_extra_is_named(tmp_path, monkeypatch):
    workbook(tmp_path / "notes.xlsx", Notes=[["By", "us"]])
    path = workbook(tmp_path / "a.xlsx", Data=[[t, mains(t)] for t in TIMES])
    assert list(find_recordings([str(tmp_path)], tmp_path / "out", print)) == ["a.xlsx"]
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(FlowError, match=r"flowblocks\[xlsx\]"):
        read(path)
