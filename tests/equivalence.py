"""A proof, with Yosys, that the printed Verilog of a component equals Amaranth's own netlist of it.

Both are flattened, and their memories become registers. Each register bit is paired by its name with one on the other
side, which must have the same initial value. Then the registers are cut out: a pair's output becomes one input of both
netlists, and its next value and its clock become outputs. A SAT solver shows that the logic which is left gives the
same outputs for all inputs. So equal states lead to equal outputs and equal next states, for ever.
"""

import json
import re

from amaranth.back import rtlil

from cbgen.flows.yowasp import run_yowasp
from cbgen.verilog.modules import convert
from cbgen.verilog.syntax import KEYWORDS

_FLATTEN = "proc -norom; setattr -unset keep; flatten; memory_collect; memory_map; dffunmap; opt_clean"
_COMPARE = [
    # A read beyond the end of a memory is undefined. There the printed Verilog must be right whatever it reads,
    # unless Amaranth's result is undefined too.
    "setundef -undriven -anyseq own; setundef -undriven -undef theirs; check -assert",
    # Adders that are cut to the same width merge, which spares the solver the long sums. A pass cuts one more adder
    # of each chain, and the gateware's sums have up to 16 terms.
    *["wreduce -keepdc t:$add t:$sub"] * 16,
    "equiv_make theirs own both; hierarchy -top both; opt_clean; opt_merge; opt_clean",
    "equiv_simple -short; equiv_simple -short -undef; equiv_status -assert",
]


class NotEqual(AssertionError):
    """The proof failed. If Yosys stops for any other reason, that is a plain AssertionError."""


def prove(component, folder, initial_values=True, spoil=lambda text: text):
    """Raise NotEqual unless the two are equal. `spoil` edits the printed Verilog first."""
    (folder / "own.v").write_text(spoil(convert(component, "own", initial_values=initial_values)))
    (folder / "theirs.il").write_text(rtlil.convert(component, name="theirs", emit_src=False))
    readers = {"theirs": "read_rtlil theirs.il", "own": "read_verilog own.v"}
    steps = (f"{read}; hierarchy -top {top}; {_FLATTEN}; write_json {top}.json" for top, read in readers.items())
    flattened = run_yowasp("yosys", ["-q", "-p", "; design -reset; ".join(steps)], folder)
    assert flattened.ok, flattened.log
    theirs, own = (_Netlist(json.loads((folder / f"{top}.json").read_text())["modules"][top]) for top in readers)

    _cut_registers(theirs, own, initial_values)
    for port in theirs.ports.keys() - own.ports.keys():  # Amaranth gives every domain a reset, even if it is unused
        if not re.fullmatch(r"(\w+_)?rst", port):
            raise NotEqual(f"the port {port} is missing")
        own.add_port(port, "input", [own.new_bit()])
    (folder / "cut.json").write_text(json.dumps({"modules": {"theirs": theirs.module, "own": own.module}}))
    compared = run_yowasp("yosys", ["-p", "; ".join(["read_json cut.json", *_COMPARE])], folder)
    if unproven := re.findall(r"Unproven \$equiv \S+ (.*)", compared.log):
        raise NotEqual(f"{len(unproven)} bits differ, such as {unproven[:10]}")
    assert compared.ok, compared.log[-2000:]


class _Netlist:
    """A flat module in Yosys' JSON, less its registers. `registers` has the input and the clock of each bit."""

    def __init__(self, module):
        self.ports = {_common_name(name): port for name, port in module["ports"].items()}
        nets = {_common_name(name): net for name, net in module["netnames"].items() if _is_plain(name)}
        self.bits = {(name, place): bit for name, net in nets.items() for place, bit in enumerate(net["bits"])}
        # A register that is printed as an array of words has the same bits under one name.
        for (name, place), bit in list(self.bits.items()):
            if word := re.fullmatch(r"(.*)\[(\d+)\]", name):
                self.bits[word[1], int(word[2]) * len(nets[name]["bits"]) + place] = bit
        self.initial, self.registers, logic = {}, {}, {}
        for net in module["netnames"].values():
            values = reversed(net["attributes"].get("init", ""))
            self.initial |= {bit: value for bit, value in zip(net["bits"], values, strict=False) if value != "x"}
        for name, cell in module["cells"].items():
            pins = cell["connections"]
            if cell["type"] == "$dff" and int(cell["parameters"]["CLK_POLARITY"], 2):
                self.registers |= {bit: [d, *pins["CLK"]] for bit, d in zip(pins["Q"], pins["D"], strict=True)}
            elif "Q" in pins:
                raise NotEqual(f"{name} is no plain register on a rising edge")
            elif cell["type"] != "$scopeinfo":
                logic[name] = cell
        self._last_bit = max(bit for net in module["netnames"].values() for bit in net["bits"] if isinstance(bit, int))
        # Nets with the same name are compared as well, which splits the proof into small ones.
        nets = {name: {"bits": net["bits"]} for name, net in nets.items()}
        self.module = {"ports": self.ports, "cells": logic, "netnames": nets}

    def new_bit(self):
        self._last_bit += 1
        return self._last_bit

    def add_port(self, name, direction, bits):
        self.ports[name] = {"direction": direction, "bits": bits}


def _is_plain(name):
    """Whether a net has a name from the source, and one that survives Yosys' JSON."""
    return name.isascii() and not name.startswith("$")


def _common_name(name):
    """A name of Amaranth's as the printer spells it."""
    return name.replace("__", "_") + ("_2" if name.rpartition(".")[2] in KEYWORDS else "")


def _cut_registers(theirs, own, initial_values):
    """Turn each pair of register bits into ports. An unpaired bit becomes an input that the other side ignores."""
    pairs = {}
    for name, their_bit in theirs.bits.items():
        own_bit = own.bits.get(name)
        if their_bit in theirs.registers and own_bit in own.registers:
            if own.initial.get(own_bit) != (theirs.initial.get(their_bit) if initial_values else None):
                raise NotEqual(f"{name} starts at another value")
            pairs[their_bit, own_bit] = theirs.registers.pop(their_bit), own.registers.pop(own_bit)
    states = [*pairs, *((bit, own.new_bit()) for bit in theirs.registers)]
    states += [(theirs.new_bit(), bit) for bit in own.registers]
    for side, netlist in enumerate((theirs, own) if states else ()):
        netlist.add_port("cut.state", "input", [bits[side] for bits in states])
        netlist.add_port("cut.next", "output", [bit for inputs in pairs.values() for bit in inputs[side]])
