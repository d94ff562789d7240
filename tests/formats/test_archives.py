import gc
import tempfile
import zipfile

import pytest

from flowblocks import FlowError
from flowblocks.batch.finding import find_recordings
from flowblocks.formats import opening
from tests.formats.files import assert_on_time, read
from tests.formats.test_comtrade import record


def zipped(folder, *stems, **others):
    config = record(folder)
    with zipfile.ZipFile(folder / "events.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for stem in stems:
            archive.writestr(f"{stem}.cfg", config.read_bytes())
            archive.writestr(f"{stem.upper()}.DAT", (folder / "a.dat").read_bytes())
        for name, text in others.items():
            archive.writestr(name, text)
    config.unlink()
    (folder / "a.dat").unlink()
    return folder / "events.zip"


@pytest.mark.parametrize("stem", ["a", "day 1/запись", "x\\y", "../../out"])
def test_the_record_is_found_among_notes_and_leaves_no_trace(tmp_path, monkeypatch, stem):
    (scratch := tmp_path / "t" / "t").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    path = zipped(
        tmp_path,
        stem,
        **{"readme.txt": "x", "soe.csv": "1", "__MACOSX/._a.cfg": "x", "relay.cfg": "[set]"},
    )
    recording, values = read(path)
    assert_on_time(recording, values, held=1)
    assert recording.files == (path,)
    assert [each.name for each in recording.provenance.status_channels()] == ["Trip"]
    del recording
    gc.collect()
    assert {each.name for each in tmp_path.rglob("*")} == {"t", "events.zip"}


def test_of_several_records_one_must_be_named_and_a_batch_takes_all(tmp_path):
    path = zipped(tmp_path, "a", "b/c", "../d", **{"soe.csv": "1", "a.hdr": "x"})
    with pytest.raises(FlowError, match=r"holds 3 recordings.*events\.zip/"):
        read(path)
    assert_on_time(*read(path / "b/c.cfg"))
    with pytest.raises(FlowError, match=r"did you mean 'b/c\.cfg'"):
        read(path / "b/x.cfg")
    with zipfile.ZipFile(tmp_path / "photos.zip", "w") as archive:
        archive.writestr("a.jpg", "x")
    notices = []
    found = find_recordings([str(tmp_path)], tmp_path / "out", notices.append)
    assert list(found) == ["events.zip/a.cfg", "events.zip/b/c.cfg"]
    assert notices[0].endswith("these members are left out: ../d.cfg, soe.csv")
    assert notices[1].endswith("photos.zip' is left out: it holds no recording, only a.jpg")


def test_what_is_wrong_with_an_archive_is_named(tmp_path, monkeypatch):
    with pytest.raises(FlowError, match=r"events\.zip.b\.cfg, line 1: ends before"):
        read(zipped(tmp_path, **{"b.cfg": "Station"}))
    with pytest.raises(FlowError, match=r"no recording.*a\.pdf"):
        read(zipped(tmp_path, **{"a.pdf": "x"}))
    with pytest.raises(FlowError, match=r"'a\.PQD' is PQDIF"):
        read(zipped(tmp_path, **{"a.PQD": "x"}))
    with pytest.raises(FlowError, match="unpack the outer one"):
        read(zipped(tmp_path, **{"inner.zip": "x"}))
    path = zipped(tmp_path, "a")
    monkeypatch.setattr(opening, "MAX_SCRATCH_BYTES", 1000)
    with pytest.raises(FlowError, match="the limit"):
        read(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(FlowError, match="damaged zip"):
        read(path)
