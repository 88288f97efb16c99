"""The Verilog of whole cores is proved equal to Amaranth's own netlist of them."""

import re

import pytest
from amaranth.hdl import Fragment
from designs import chain_core
from equivalence import NotEqual, prove

from cbgen.fixedpoint.blocks import KINDS
from cbgen.gateware.pins import PinFrontEnd

pytestmark = pytest.mark.thorough

# The order, the OSR and the options of small cores.
CORES = {
    "hybrid": (2, 4, {"output_bits": 6}),
    "batch, serial sections": (2, 12, {"arch": "batch", "decimate": 3, "clocks_per_sample": 5}),
    "cascade": (2, 32, {"arch": "fir", "decimate": 24, "post_filter": True}),
    "staggered cascade": (3, 24, {"arch": "fir", "decimate": 19, "max_rams": 0, "snr": 40}),
    "trimmable": (3, 16, {"decimate": 8, "trimmable": True}),
    "cascade in beats": (3, 16, {"arch": "fir", "decimate": 8, "samples_per_clock": 2, "max_rams": 0, "snr": 40}),
    "parallel FIR": (3, 16, {"arch": "fir", "decimate": 4, "samples_per_clock": 4, "snr": 40}),
    "chip": (2, 4, {"part": "asic"}),
    "trimmable chip": (2, 16, {"decimate": 8, "part": "asic", "trimmable": True}),
}


def core_of(name):
    n, osr, options = CORES[name]
    return chain_core(n, osr, **options)


def test_the_cores_have_every_kind_of_block_and_all_that_stands_around_the_blocks():
    cores = [core_of(name) for name in CORES]
    assert {type(node.block) for core in cores for node in core.plan.nodes} == set(KINDS)
    for on_chip, shell in ((False, "StreamShell"), (True, "LeanShell")):
        fragments = [Fragment.get(core.component(), None) for core in cores if core.on_chip == on_chip]
        parts = {type(inner.origins[0]).__name__ for fragment in fragments for inner, *_ in fragment.subfragments}
        assert parts >= {shell, "History", "Registers"} | (set() if on_chip else {"Saturation", "SwitchGuard"})


@pytest.mark.parametrize("name", CORES)
def test_a_core_equals_amaranths_netlist(name, tmp_path):
    core = core_of(name)
    prove(core.component(), tmp_path, initial_values=not core.on_chip)


@pytest.mark.parametrize("name", ["hybrid", "chip"])
def test_the_pin_front_end_equals_amaranths_netlist(name, tmp_path):
    core = core_of(name)
    prove(PinFrontEnd(core.plan.beat_width, core.plan.fabric), tmp_path, initial_values=not core.on_chip)


def test_one_wrong_operator_in_a_core_is_found(tmp_path):
    def spoil(text):
        return re.sub(r"(_level\w+ <= [^;]*) \+ ", r"\1 - ", text, count=1)

    with pytest.raises(NotEqual):
        prove(core_of("hybrid").component(), tmp_path, spoil=spoil)
