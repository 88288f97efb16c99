"""Voltages, codes and unknown values, and the files of circuit simulators."""

import subprocess
import sys
from itertools import zip_longest

import h5py
import numpy as np
import pytest
from checked_reading import read_capture, refused, warned
from exports import FS, TRUTH, WORDS, bits, table, transient
from scipy.signal import lfilter

import cbgen
from cbgen.base.errors import CbgenWarning
from cbgen.cli.main import main

pytestmark = pytest.mark.filterwarnings("error")
TIME, CLOCK, CONTROLS, INPUT = transient()
SIGNALS = {"V(clk)": CLOCK, "V(u)": INPUT, **{f"V(s{j + 1})": CONTROLS[:, j] for j in (2, 0, 1)}}
NOISE = np.random.default_rng(0).standard_normal((len(WORDS), 3))


@pytest.mark.parametrize(
    ("low", "high"), [(0, 1.8), (0, 5), (0, 1800), (-0.4, 0.4), (-1.7, -0.9), (0.1, [1.2, 3.3, 1.8]), (0, 1)]
)
@pytest.mark.parametrize("noise", [0, 0.04])
@pytest.mark.parametrize("head", ["", "a,b,c"])
def test_the_two_levels_are_found(words_of, low, high, noise, head):
    assert words_of(table(head, low + (np.array(high) - low) * (bits() + noise * NOISE))) == TRUTH


@pytest.mark.parametrize("stuck", [0, 1])
def test_a_stuck_control_has_the_levels_of_the_others(words_of, stuck):
    words = WORDS & 5 | 2 * stuck
    assert words_of(table("s1,s2,s3", 3.3 * bits(words) + 0.01 * NOISE)) == words.tolist()


def test_levels_that_appear_only_after_a_long_reset(words_of):
    words = np.concatenate([np.zeros(70_000, int), WORDS])
    assert words_of(table("s1,s2,s3", 1.8 * bits(words))) == words.tolist()


def test_a_sample_between_the_levels(words_of):
    volts = 1.8 * bits()
    volts[700, 1] = 1.0
    text = table("s1,s2,s3", volts)
    with refused("line 702: a control is 1, between the levels 0 and 1.8.*0:700.*--threshold"):
        words_of(text)
    for threshold, bit in ((0.9, 2), (1.1, 0)):
        with warned("line 702: 1 sample.* --threshold decides"):
            assert words_of(text, threshold=threshold) == [*TRUTH[:700], TRUTH[700] & 5 | bit, *TRUTH[701:]]
    with refused("no control ever crosses --threshold 2"):
        words_of(text, threshold=2)
    with refused("line 2: a control is 0.9, between .* no sample is without"):
        words_of(table("s1,s2,s3", volts[:, :2], np.full(len(volts), 0.9)))
    with refused("no two levels"):
        words_of(table("s1,s2,s3", NOISE))


@pytest.mark.parametrize(
    ("head", "row", "unknown"),
    [
        ("", "{0},{1},{2}", "x,x,x"),
        ("s1,s2,s3", "{0},{1},{2}", "1,nan,0"),
        ("s1,s2,s3", "{0},{1},{2}", "0.5,0.5,0.5"),
        ("", "{2}{1}{0}", "xxx"),
        ("ctrl[2:0]", "3'b{2}{1}{0}", "3'b1zz"),
    ],
)
@pytest.mark.parametrize("count", [1, 700])
def test_unknown_rows_at_the_ends_are_dropped(words_of, head, row, unknown, count):
    rows = [unknown] * (count if "1" not in unknown and "5" not in unknown else 1)
    with pytest.warns(CbgenWarning) as caught:
        assert words_of("\n".join([head, *rows, *(row.format(*bit) for bit in bits()), unknown, unknown])) == TRUTH
    assert [f"first {len(rows)} s" in str(caught[0].message), "last 2 s" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize("bus", ["{:03b}", "{:X}h", "{}"])
@pytest.mark.parametrize("unknown", [1, 600])
def test_signal_tap_with_a_bus_beside_its_bits(words_of, bus, unknown):
    names = [f"top|adc:u|q[{index}]" for index in ("2..0", 2, 1, 0)]
    head = f"Groups:\n{names[0]} = {', '.join(names[1:])}\n\nData:\ntime unit: ns, {', '.join(names)}, \n"
    rows = ["XXX, X, X, X"] * unknown + [f"{bus.format(w)}, {w >> 2}, {w >> 1 & 1}, {w & 1}" for w in TRUTH]
    with warned(f"first {unknown} sample"):
        assert words_of(head + "".join(f"{k}, {row}, \n" for k, row in enumerate(rows)), fs=FS) == TRUTH


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(str, bits().T.tolist())),
        "\n".join(f"s{j + 1} = {(1.8 * bits()[:, j]).tolist()}" for j in (2, 1, 0)),
        "\n".join(map(str, map(list, bits().T))),
        "\n".join(map(str, map(tuple, bits().tolist()))),
        np.array2string(bits(), threshold=10**6),
    ],
    ids=["lists", "named", "scalars", "tuples", "array"],
)
def test_what_python_prints(words_of, text):
    assert words_of(text) == TRUTH


MULTI_BIT = cbgen.chain(2, 16, bits=3)
CODED = cbgen.simulate(MULTI_BIT, 800, [cbgen.Sine(0.0073, 0.6)]).words
CODES = bits(CODED, 6).reshape(-1, 2, 3) @ [4, 2, 1]


@pytest.mark.parametrize(
    "values",
    [
        CODES,
        CODES - 4,
        2 * CODES - 7,
        CODES - 3.5,
        CODES / 7,
        CODES / 3.5 - 1,
        CODES / 7 * 1.8 + 1e-3 * NOISE[:800, :2],
    ],
    ids=["codes", "signed", "odd", "halves", "0 to 1", "-1 to 1", "volts"],
)
@pytest.mark.parametrize("head", ["", "k,q1,q2"])
def test_codes_and_levels_of_multi_bit_quantisers(words_of, values, head):
    text = table(head, *([np.arange(800)] if head else []), values, formats="%.4g")
    assert words_of(text, 6, ladder=MULTI_BIT.ladder) == CODED.tolist()


def test_codes_in_other_spellings_and_with_faults(words_of):
    ladder = MULTI_BIT.ladder
    binary = "".join(f"{a:03b},{b:03b}\n" for a, b in CODES)
    assert (
        words_of(binary, 6, ladder=ladder) == words_of("b1[2:0],b2[2:0]\n" + binary, 6, ladder=ladder) == CODED.tolist()
    )
    assert words_of(table("", bits(CODED, 6)), 6, ladder=ladder) == CODED.tolist()
    with warned("two's complement.*--invert 1,4"):
        assert words_of(table("", CODES ^ 4), 6, ladder=ladder, invert="1,4") == CODED.tolist()
    with refused("line 801 has '9', which is outside the levels from 0 to 7"):
        words_of(table("", CODES) + "9,3\n", 6, ladder=ladder)
    with refused("do not show which"):
        words_of(table("", 0.37 + 0.2 * CODES.clip(2, 5)), 6, ladder=ladder)


def raw(kind, signals=SIGNALS, time=TIME):
    """A raw file as that simulator lays it out."""
    flags = {"ltspice": "real forward", "fast": "real forward fastaccess", "double": "real forward double"}
    head = f"Title: * µ\nDate: Wed\nPlotname: Transient Analysis\nFlags: {flags.get(kind, 'real')}\n"
    head += f"No. Variables: {len(signals) + 1}\nNo. Points: {len(time):12}\n"
    if kind in flags:
        head += "Offset: 0.0e+000\nCommand: Linear Technology Corporation LTspice XVII\n"
    head += "Variables:\n" + "".join(f"\t{j}\t{name}\tvoltage\n" for j, name in enumerate(["time", *signals]))
    rows = np.column_stack([time, *signals.values()])
    if kind == "ascii":
        points = (f"{k}\t" + "".join(f"\t{value:.15e}\n" for value in row) for k, row in enumerate(rows))
        return (head + "Values:\n" + "".join(points)).encode()
    if kind not in flags:
        return (head + "Binary:\n").encode() + rows.astype(">f8" if kind == "spectre" else "<f8").tobytes()
    columns = [time * (-1) ** (np.arange(len(time)) % 7 == 3)]
    columns += [values.astype("<f8" if kind == "double" else "<f4") for values in signals.values()]
    data = b"".join(part.tobytes() for part in columns) if kind == "fast" else np.rec.fromarrays(columns).tobytes()
    return (head + "Binary:\n").encode("utf-16-le") + data


def cadence(signals, head=None):
    """Each signal keeps only the points near its own edges."""
    pairs = []
    for values in signals.values():
        moves = np.convolve(np.abs(np.diff(values, prepend=9, append=9)) > 0.01, [1, 1], "valid") > 0
        pairs.append([f"{t:.12g},{v:.6g}" for t, v in zip(TIME[moves], values[moves], strict=True)])
    head = head or ",".join(f"/{name[2:-1]} {axis}" for name in signals for axis in "XY")
    return "\n".join([head, *map(",".join, zip_longest(*pairs, fillvalue=" , "))])


def vcsv(signals):
    lines = [[f"/{name[2:-1]}" for name in signals]]
    lines += [[axes] * len(signals) for axes in ("X,Y", "Re,Re", "time,V", "s,V")]
    return cadence(signals, "\n".join([";Version, 1, 0", *(";" + ",;".join(line) for line in lines)]))


SIMULATED = {
    **{
        kind: lambda signals, kind=kind: raw(kind, signals)
        for kind in ("ngspice", "spectre", "ltspice", "fast", "double", "ascii")
    },
    "ltspice ascii": lambda signals: raw("ascii", signals).decode().replace("\n", "\r\n").encode("utf-16-le"),
    "ltspice text": lambda signals: table(
        "\t".join(["time", *signals]), TIME, *signals.values(), formats="%.9e", separator="\t"
    ),
    "cadence": cadence,
    "cadence vcsv": vcsv,
}


@pytest.mark.parametrize("kind", SIMULATED)
def test_simulators_files_by_their_clock_or_by_fs(words_of, kind):
    # The first edge comes before the first decision.
    assert words_of(SIMULATED[kind](SIGNALS), name="a.dat")[1:] == TRUTH[:400]
    unclocked = SIMULATED[kind]({name: values for name, values in SIGNALS.items() if name != "V(clk)"})
    assert words_of(unclocked, name="a.dat", fs=FS) == TRUTH[:400]
    with refused(r"--fs 1e\+06"):
        words_of(unclocked, name="a.dat")


def test_controls_are_told_from_analog_columns_without_names(words_of):
    assert words_of(table("", TIME, INPUT, CONTROLS, INPUT**2), fs=FS) == TRUTH[:400]
    assert words_of(table("t,vdd,in,a,b,c", TIME, 0 * TIME + 1.8, INPUT, CONTROLS), fs=FS) == TRUTH[:400]


def test_raw_files_that_are_cut_stepped_or_of_another_analysis(words_of):
    with warned("announces 6,002 points, but holds 5,993"):
        assert words_of(raw("ngspice")[:-400], name="a.raw")[1:] == TRUTH[:399]
    stepped = raw("ltspice", {name: np.tile(values, 2) for name, values in SIGNALS.items()}, np.tile(TIME, 2))
    with refused(r"point 600\d: the time goes back.*--range 0:401"):
        words_of(stepped, name="a.raw")
    for kind in ("ngspice", "ascii"):
        sweep = raw(kind, {"V(a)": np.ones(3)}, np.ones(3)).replace(b"\ttime", b"\tv-sweep")
        assert words_of(sweep + raw(kind), name="a.raw")[1:] == TRUTH[:400]
        with refused("no transient analysis"):
            words_of(sweep, name="a.raw")


NETLIST = """* a chain of two with clocked comparators
Vin u 0 SIN(0 0.5 11k)
Vclk clk 0 PULSE(0 1.2 0 2n 2n 498n 1u)
Gin 0 x1 u 0 0.45m
G12 0 x2 x1 0 0.45m
.subckt stage x s tick
Bdac x 0 I=0.45m*1.05*(v(s)/0.6-1)
Cint x 0 1n IC=0.02
Rleak x 0 1G
Acompare [x] [sign] comparator
Ahold sign tick NULL NULL held NULL flop
Adrive [held] [s] driver
.ends
X1 x1 s1 tick stage
X2 x2 s2 tick stage
Aclk [clk] [tick] receiver
.model comparator adc_bridge(in_low=0 in_high=0)
.model receiver adc_bridge(in_low=0.6 in_high=0.6)
.model flop d_dff
.model driver dac_bridge(out_low=0 out_high=1.2 t_rise=2n t_fall=2n)
.control
tran 200n 1000u 0 200n uic
write everything.raw
wrdata pairs.txt v(u) v(s1) v(s2)
print v(clk) v(s1) v(s2) > printed.txt
set wr_singlescale wr_vecnames filetype=ascii
wrdata named.txt v(clk) v(x1) v(s1) v(s2)
write ascii.raw v(clk) v(s1) v(s2)
.endc
.end
"""


def test_a_converter_in_ngspice_through_to_a_verified_core(ngspice, tmp_path, capsys):
    (tmp_path / "chain.cir").write_text(NETLIST)
    subprocess.run([ngspice, "-b", "chain.cir"], cwd=tmp_path, capture_output=True, timeout=120)
    words = read_capture(tmp_path / "everything.raw", 2, fs=FS)
    for name in ("printed.txt", "named.txt", "ascii.raw"):
        assert np.array_equal(read_capture(tmp_path / name, 2), words), name
    # Without the clock there is no sample before the first decision, and one after the last edge.
    assert np.array_equal(read_capture(tmp_path / "pairs.txt", 2, fs=FS)[:-1], words[1:])
    system = cbgen.chain(2, 16, fs=FS, gamma=0.45)
    figures = cbgen.measure(cbgen.estimate(system, words)[150:-150], FS, system.band)
    assert (figures.frequency, figures.amplitude) == pytest.approx((11e3, 0.5), rel=0.02)
    assert figures.snr > 38
    cbgen.design_core(system).write(tmp_path / "core")
    assert main(["verify", str(tmp_path / "core"), "--capture", str(tmp_path / "everything.raw")]) == 0
    assert "capture" in capsys.readouterr().out


def test_matlab_7_3(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        variables = {"run/s": np.repeat(1.8 * bits(), 3, axis=0), "fs": [[3e6]], "note": np.ones((1, 9000), "u2")}
        for name, value in variables.items():
            file[name] = np.transpose(value)
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert read_capture(tmp_path / "a.mat", 3, fs=FS).tolist() == TRUTH
    monkeypatch.setitem(sys.modules, "h5py", None)
    with refused("pip install h5py"):
        read_capture(tmp_path / "a.mat", 3)


def test_cadences_columns_pair_by_name(words_of):
    rows = [",".join([*line.split(",")[::-1], "note"]) for line in cadence(SIGNALS).splitlines()]
    assert words_of("\n".join(rows))[1:] == TRUTH[:400]


def test_a_simulators_multi_level_outputs(words_of):
    corners = (np.arange(400)[:, None] + [0.03, 1.02]).ravel() / FS
    volts = [np.interp(TIME, corners, np.repeat(0.2 * codes[:400] - 0.7, 2)) for codes in CODES.T]
    text = table("time,v(clk),v(in),v(q1),v(q2)", TIME, CLOCK, INPUT, *volts)
    assert words_of(text, 6, ladder=MULTI_BIT.ladder)[1:] == CODED[:400].tolist()


def test_an_oscilloscope_with_numbered_channels_and_slow_edges(words_of):
    volts = lfilter([0.35], [1, -0.65], np.repeat(3.3 * bits()[:300], 24, axis=0), axis=0)
    text = table("x-axis,1,2,3\nsecond,Volt,Volt,Volt", np.arange(len(volts)) / 24e6 - 1e-4, volts)
    assert words_of(text, fs=FS) == TRUTH[:300]
