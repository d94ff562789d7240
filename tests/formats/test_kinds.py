import gzip
import uuid

import pytest

from flowblocks import FlowError
from tests.formats.files import read
from tests.formats.test_comtrade import record
from tests.rigs import run_cli

PQDIF = uuid.UUID("4a111440-e49f-11cf-9900-505144494600").bytes_le
SPICE = "Title: mains\nDate: today\nPlotname: Transient Analysis\nValues:\n0\t0.0\n"


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.pqd", b"anything", "is PQDIF.*COMTRADE"),
        ("a.dat", PQDIF + bytes(99), "is PQDIF"),
        ("a.bin", PQDIF + bytes(99), "is PQDIF"),
        ("a.wfm", b"\x0f\x0f", "oscilloscope"),
        ("a.csv", gzip.compress(b"1,2", mtime=0), "archive other than zip"),
        ("a.pcap", b"\xd4\xc3\xb2\xa1", "c37118_source"),
        ("a.raw", SPICE.encode(), "SPICE.*export"),
        ("a.txt", SPICE.encode("utf-16-le"), "SPICE.*export"),
        ("a.csv", b'"No.","Time","Source","Length"\n"1","0.0","a","120"\n', "Wireshark.*pcapng"),
        ("a.tsv", b"frame.time_relative\tsv.meas_value\n0.0\t1,2,3\n", "Wireshark.*pcapng"),
        ("a.xyz", b"1,2", "no known type"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(FlowError, match=words):
        read(tmp_path / name)


def test_a_piped_configuration_does_not_pass_for_a_table(tmp_path):
    done = run_cli("info", "-", input=record(tmp_path).read_text())
    assert (done.returncode, "a .cff or a zip file" in done.stderr) == (2, True)
