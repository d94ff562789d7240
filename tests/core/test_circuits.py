"""What a stream makes of its channels' names, units and stated phases."""

from dataclasses import replace

import pytest

from flowblocks import Channel, Stream
from flowblocks.core.circuits import Role
from flowblocks.core.registry import block_class
from tests.rigs import ROOT, require

RECORDINGS = ROOT.parent / "shared" / "recordings"


def stream_of(names, unit=""):
    return Stream(5000.0, tuple(Channel(name, unit) for name in names.split(",")))


def phases(stream):
    return " ".join(channel.phase or "-" for channel in stream.channels)


def groups(stream):
    return " ".join(",".join(stream.names[n] for n in each.channels) for each in stream.circuits)


def through(kind, *streams, **settings):
    return block_class(kind)(**settings).configure(*streams)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("Va,Vc,Vb,Vn,Vx", "a c b n -"),
        ("U1,U2,U3,U4,I3,I1", "a b c n c a"),
        ("V0,V1,V2", "a b c"),
        ("VR,VY,VB,IB", "a b c c"),
        ("Uu,Uv,Uw", "a b c"),
        ("UL12,UL2L3,UL31", "ab bc ca"),
        ("URS,UTS,IR,IT", "ab cb a c"),
        ("U21,U32,Vo", "ab bc n"),
        ("Voltage L1-L2,Current L3,Phase B Voltage", "ab c b"),
        ("V_a,V_b,V_c,V(ab),Van (V)", "a b c ab a"),
        ("2-VGERA,3-VGERB,4-VGERC,5-VN,14-IFAULT", "a b c n -"),
        ("IA ВН,IВ ВН,IС ВН,Iва,Iвв,Iвс,3Io", "a b c a b c n"),
        ("C相电压,220kV母线I_Ub,220kV母线I_3U0", "c b n"),
        ("run[0],run[1],run[2],other[0]", "a b c -"),
        ("L1_Ib,L2_Ib,L3_Ib", "b b b"),
        ("V,I,In", "- - n"),
        ("CH1,CH2,CH3", "- - -"),
        ("V1,V2,I1,I2", "- - - -"),
        ("V1,V2,V3,V4,V5,V12,V13", "- - - - - - -"),
        ("V,I1,I2,I3,I4", "- - - - -"),
        ("Vac,Iac,Vs,Vr,U_V,I_A,Line In,CB_Closed", "- - - - - - - -"),
    ],
)
def test_phases(names, expected):
    assert phases(stream_of(names)) == expected


@pytest.mark.parametrize(
    ("name", "unit", "kind"),
    [
        ("x", "кВ", "voltage"),
        ("Va", "mA", "current"),
        ("DAQ_Ib_I", "", "current"),
        ("mainsVoltage", "FS", "voltage"),
        ("Ток", "", "current"),
        ("Va", "V·A", ""),
        ("Vibration", "", ""),
    ],
)
def test_kinds(name, unit, kind):
    assert Channel(name, unit).kind == kind


@pytest.mark.parametrize(
    "expected",
    [
        "Va,Vb,Vc,Vn,Vab,Vbc,Ia,Ib,Ic Vx",
        "Va_grid,Vb_grid,Vc_grid Va_gen,Vb_gen,Vc_gen,Ia_gen",
        "Va_grid,Vb_grid,Vc_grid,Ia_feeder Ia_gen,Ib_gen",
        "Bus_1_Va,Bus_1_Vb Bus_2_Va,Bus_2_Vb Feeder_1_Ia,Feeder_1_Ib",
        "V1,I1 V2,I2",
        "V,I1,I2",
        "left right",
    ],
)
def test_only_channels_of_one_supply_share_a_circuit(expected):
    assert groups(stream_of(expected.replace(" ", ","))) == expected


def test_a_circuit_is_in_phase_order_and_a_neutral_is_no_reference():
    (circuit,) = stream_of("Ic,Vn,Vc,Ia,Va,Vb,In").circuits
    assert (circuit.voltages, circuit.currents, circuit.references) == (
        (4, 5, 2),
        (3, 0),
        (4, 5, 2),
    )


@pytest.mark.parametrize(
    ("names", "stated", "expected"),
    [
        ("one,two,three,four", "L3,L1,L2,N", "c a b n"),
        ("Ua,Ub,Uc", "A,C,B", "a c b"),
        ("Uab,Ubc,Uca", "A,B,C", "ab bc ca"),
        ("Ua,Ub,Uc", "A,A,A", "a b c"),
        ("U1,U2,U3,battery", "7,8,9,AC", "a b c -"),
    ],
)
def test_what_a_source_states_goes_first_where_it_makes_sense(names, stated, expected):
    pairs = zip(names.split(","), stated.split(","), strict=True)
    channels = tuple(Channel(name, "V", role=Role(phase=p, stated=True)) for name, p in pairs)
    assert phases(Stream(1.0, channels)) == expected


def test_what_is_known_survives_other_blocks_unless_a_new_name_says_more():
    stream = stream_of("U1 east,U2 east,U3 east,I1 east", "")
    alone = through(
        "scale", through("select", stream, channels=["U2 east"], names=["x"]), unit="pu"
    )
    assert [(c.kind, c.phase, c.circuit) for c in alone.channels] == [("voltage", "b", "east")]
    assert phases(through("select", stream, names=["Vc", "Va", "y", "Ib"])) == "c a c b"
    assert through("scale", alone, unit="A").channels[0].kind == "current"
    merged = through("merge", stream_of("V1,V2"), stream_of("V3"))
    assert (phases(merged), groups(merged)) == ("a b c", "V1,V2,V3")
    sums = {"Uab": {"U1 east": 1, "U2 east": -1}, "sum": {"U1 east": 1, "U2 east": 1}}
    assert phases(through("weighted_sum", stream, channels=sums)) == "ab -"


@pytest.mark.parametrize(
    ("file", "shapes"),
    [
        ("comtrade/recorder_power_swing.cfg", [(3, 12), (3, 15), (0, 3), (0, 3)]),
        ("comtrade/recorder_multirate.cfg", [(3, 0)] * 2 + [(0, 3)] * 8),
        ("comtrade/relay_1991_segments.cfg", [(3, 3)] * 3 + [(0, 3)]),
        ("comtrade/relay_850_nrates0.cfg", [(3, 3)]),
        ("comtrade/SEPAM_OVERSPEED.CFG", [(2, 3)]),
        ("comtrade/keating_1999.CFG", [(3, 3)]),
        ("faults/transformer_inrush.cfg", [(0, 3)] * 2),
        ("csv/generator_fault.csv", [(3, 6)]),
    ],
)
def test_real_recordings(file, shapes):
    require((RECORDINGS / file).exists(), "needs ../shared/recordings")
    stream = through("file_source", path=RECORDINGS / file)
    several = [each for each in stream.circuits if len(each.channels) > 1]
    assert [(len(each.voltages), len(each.currents)) for each in several] == shapes
    assert sorted(n for c in stream.circuits for n in c.channels) == [*range(len(stream.channels))]
    assert replace(stream).circuits == stream.circuits
