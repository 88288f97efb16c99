"""From columns of numbers to rows of words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.blocks import UNKNOWN_WORD, Block
from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.codes import Ladder, ladders, warn_if_signed
from cbgen.captures.stages.counters import Counters
from cbgen.captures.stages.layout import Coding, Source
from cbgen.captures.stages.levels import Levels, control_levels, spreads, strobe_levels
from cbgen.captures.stages.rows import Fault, Rows, broken_at

_BIT_PATTERN = Ladder(0)


@dataclass(frozen=True)
class DecidedRows:
    """A `Stream` of the source's rows, timed by column `time`, or else by their number."""

    source: Source
    deciders: Mapping[int, Levels | Ladder]
    strobes: Mapping[int, Levels]
    kept_bits: int
    time: int | None
    counters: Counters

    def __call__(self) -> Iterator[Rows]:
        layout, count, part = self.source.layout, 0, 0
        before: Block | None = None
        for block in (block for block in self.source.blocks() if len(block.lines)):
            size, before = len(block.lines), before or block.take(slice(1))
            word, fault, value = self._controls(block)
            valid, stirred = np.ones(size, bool), np.zeros(size, bool)
            states = {index: levels.states(block.columns[index]) for index, levels in self.strobes.items()}
            for index in layout.flags:
                valid &= states[index] != 0
                fault[states[index] < 0] = Fault.UNKNOWN
            for index in (*layout.strobes, *layout.bystanders):
                stirred |= block.columns[index] != np.append(before.columns[index], block.columns[index][:-1])
            clock = np.zeros(size, np.int8) if layout.clock is None else states[layout.clock]
            time = np.arange(count, count + size) if self.time is None else block.columns[self.time]
            if not (known := np.isfinite(time)).all():
                place = f"{self.source.place} {block.lines[known.argmin()]}"
                raise CbgenError(f"{place} has no time; correct it, or use --time none")
            rows = Rows(block.lines, time.astype(float), word, fault, value, clock, valid, stirred, np.zeros(size, int))
            rows = broken_at(rows, self.counters.breaks(block, before if count else None), part)
            before, count, part = block.take(slice(-1, None)), count + size, rows.part[-1]
            yield rows

    def _controls(self, block: Block) -> tuple[Array, Array, Array]:
        size, shift = len(block.lines), 0
        word, fault, value = np.zeros(size, np.int64), np.zeros(size, np.uint8), np.zeros(size, np.float32)
        for index, decider in self.deciders.items():
            column = block.columns[index]
            if self.source.layout.coding is Coding.WORDS:
                unknown = column == UNKNOWN_WORD
                word[~unknown], fault[unknown] = column[~unknown].astype(np.int64) & self.kept_bits, Fault.UNKNOWN
                break
            if index in self.source.buses:
                column = np.where(column == UNKNOWN_WORD, np.nan, column)
            bits, faults = decider.decide(column)
            word |= bits.astype(np.int64) << shift
            shift += decider.bits if isinstance(decider, Ladder) else 1
            if faults is not None and (worse := faults > fault).any():
                with np.errstate(over="ignore"):
                    fault[worse], value[worse] = faults[worse], column[worse]
        return word, fault, value

    def levels_in_words(self) -> str:
        """For messages."""
        first = next(iter(self.deciders.values()))
        if isinstance(first, Ladder):
            return f"the levels from {first.low:g} to {first.low + first.step * first.top:g}"
        return f"the levels {first.low:.3g} and {first.high:.3g}"


def decided_rows(
    source: Source, converter: Converter, options: CaptureOptions, time: int | None, counters: Counters
) -> DecidedRows:
    layout = source.layout
    if options.threshold is not None and layout.coding is not Coding.LEVELS:
        raise CbgenError(f"--threshold needs a column for each control, but there is {layout.coding.value}; drop it")
    measured = [] if layout.coding is Coding.WORDS else [it for it in layout.controls if it not in source.buses]
    signals = spreads(source.blocks, [*measured, *layout.strobes], layout.time) if measured or layout.strobes else {}
    controls = {index: signals[index] for index in measured}
    deciders: Mapping[int, Levels | Ladder] = dict.fromkeys(layout.controls, _BIT_PATTERN)
    usual = Levels()
    if layout.coding is Coding.LEVELS:
        deciders = levels = control_levels(controls, options.threshold)
        usual = levels[layout.controls[0]]
    elif layout.coding is Coding.CODES:
        codes = {index: Ladder(levels - 1) for index, levels in zip(layout.controls, converter.nlev, strict=True)}
        found = codes | ladders(controls, [codes[index].top for index in controls])
        deciders = {index: replace(ladder, coarsest_first=converter.ladder) for index, ladder in found.items()}
        if found == codes and all(levels.bit_count() == 1 for levels in converter.nlev):
            head = next(source.blocks()).columns
            warn_if_signed([head[index] for index in codes], converter.bits, converter.ladder)
    strobes = {index: strobe_levels(signals[index], usual) for index in layout.strobes}
    kept_bits = (1 << converter.controls) - 1 if options.any_width else -1
    return DecidedRows(source, deciders, strobes, kept_bits, time, counters)
