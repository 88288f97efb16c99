"""The FPGAs that `cbgen synth` knows, and how their cells are counted."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cbgen.fixedpoint.devices import DEVICES, find_device
from cbgen.flows import gowin

RESOURCES = {"luts": "LUTs", "ffs": "FFs", "rams": "block RAMs", "dsps": "DSPs"}


@dataclass(frozen=True)
class Family:
    """How the tools are run for a family of FPGAs, and how their results are read.

    `synth` is Yosys' command, `nextpnr` the placer, if there is one, and `constraints` the suffix of its constraint
    file. `cells` maps each resource to patterns of Yosys' cell types, and to how much of the resource one such cell
    takes. `bels` gives nextpnr's names of the resources that it counts after packing; its counts replace those of
    Yosys.
    """

    synth: str
    cells: Mapping[str, Mapping[str, int]]
    nextpnr: str | None = None
    constraints: str = ""
    bels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Part:
    """One FPGA in one package, with its number of user `pins` and its `capacity` of each resource."""

    name: str
    family: Family
    device: tuple[str, ...]  # nextpnr's options
    pins: int
    capacity: Mapping[str, int]


_ECP5 = Family(
    "synth_ecp5",
    {"ffs": {"TRELLIS_FF": 1}, "rams": {"P?DPW?16KD": 1}, "dsps": {"MULT18X18D": 1}},
    "nextpnr-ecp5",
    "lpf",
    {"luts": "TRELLIS_COMB", "ffs": "TRELLIS_FF", "rams": "DP16KD", "dsps": "MULT18X18D"},
)
_ICE40 = Family(
    "synth_ice40",
    {"ffs": {"SB_DFF.*": 1}, "rams": {"SB_RAM40.*": 1}, "dsps": {"SB_MAC16": 1}},
    "nextpnr-ice40",
    "pcf",
    {"luts": "ICESTORM_LC"},
)
# Without -nowidelut, Yosys builds functions of up to eight inputs from many LUTs and their multiplexers.
_GOWIN = Family(
    "synth_gowin -nowidelut",
    {"ffs": {"DFF.*": 1}, "rams": {"(SP|SDP|DP)(X9)?B?|pROM(X9)?": 1}, "dsps": {"MULT.*": 1}},
    "nextpnr-himbaechel-gowin",
    "cst",
    {"luts": "LUT4"},
)
_XILINX7 = Family(
    "synth_xilinx -family xc7 -flatten",
    {
        "luts": {
            "LUT[1-6]|INV|SRL.*|RAM(32|64)X1S": 1,
            "RAM(32|64)X1D|RAM128X1S": 2,
            "RAM(32|64)M|RAM128X1D|RAM256X1S": 4,
        },
        "ffs": {"FD.*": 1},
        "rams": {"RAMB18E1": 1, "RAMB36E1": 2},
        "dsps": {"DSP48E1": 1},
    },
)


def _part(name: str, family: Family, device: str, pins: int) -> Part:
    return Part(
        name, family, tuple(device.split()), pins, {key: getattr(DEVICES[name].capacity, key) for key in RESOURCES}
    )


PARTS = {
    part.name: part
    for part in (
        _part("ice40-up5k", _ICE40, "--up5k --package sg48", 39),
        _part("ice40-hx8k", _ICE40, "--hx8k --package ct256", 206),
        _part("ecp5-25k", _ECP5, "--25k --speed 8 --package CABGA381", 197),
        _part("ecp5-45k", _ECP5, "--45k --speed 8 --package CABGA381", 203),
        _part("ecp5-85k", _ECP5, "--85k --speed 8 --package CABGA381", 205),
        _part("xc7a35t", _XILINX7, "", 250),
        _part("gw1nr-9", _GOWIN, "--device GW1NR-LV9QN88PC6/I5 --vopt family=GW1N-9C", len(gowin.DATA_PINS)),
    )
}


def find_part(name: str) -> Part:
    return PARTS[find_device(name).name]
