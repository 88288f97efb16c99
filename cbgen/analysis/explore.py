"""Which converters, and which cores behind them, reach a resolution in a bandwidth."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from cbgen.analog.band import MAX_OSR
from cbgen.analog.full_scale import full_scale
from cbgen.analog.system import System
from cbgen.analog.topologies import TOPOLOGIES
from cbgen.analog.validation import MAX_STATES
from cbgen.analysis.metrics import enob
from cbgen.analysis.tone_test import ToneTest
from cbgen.base.errors import CbgenError, CbgenWarning
from cbgen.base.messages import Option, Part
from cbgen.base.options import by_keyword, fields_from, offered
from cbgen.base.progress import progress
from cbgen.base.values import number, positive, whole
from cbgen.estimator.estimator_reference import reference_for
from cbgen.estimator.passband import gains_db
from cbgen.estimator.reference import Reference
from cbgen.planner.core_options import CoreOptions
from cbgen.sizing.clocking import fewest_samples
from cbgen.sizing.flat_gain import flat_gain_doubt

ORDERS = range(1, 9)
USUAL_MAX_OSR = 256  # Beyond it a core takes ten seconds to design, and a higher order is nearly always better.
_LEAST_OSR = 4  # Below it the band leaves next to no room to shape noise into.
# A converter must pass the target by what a core may lose, and as much again for the scatter of a simulated SNR.
_MARGIN_DB = 1.0


@dataclass(frozen=True)
class CoreChoice:
    """A decimating FIR core, which is the smallest kind. The shell `command` generates it.

    - `snr_db` is that of the bit-true core. Its latency is given in samples and in seconds.
    - `luts`, `ffs`, `rams` and `dsps` are its estimated size on the part. A core for a chip has `gates` in place of
      LUTs.
    - `clocks_per_sample` and `samples_per_clock` relate its clock to the converter's.
    - `misfit` says why an ECP5 cannot run it. Where an FPGA was described, such a core is not offered at all.
    """

    decimation: int
    snr_db: float
    latency_samples: int
    latency_s: float
    luts: int
    ffs: int
    rams: int
    dsps: int
    command: str
    clocks_per_sample: int = 1
    misfit: str = ""
    samples_per_clock: int = 1
    gates: int = 0


@dataclass(frozen=True)
class ConverterChoice:
    """A converter of order `n`, with the lowest whole `osr` that reaches the target, and its control clock `fs_hz`.

    - `snr_db` and `enob` are simulated at full scale, with the floating-point filter.
    - `core` is a core for it. If that is None although cores were asked for, `note` says why.
    - `edge_gain_db` is the gain at the edge of the band, and `caveat` says why a flat gain may not hold.
    """

    n: int
    osr: int
    fs_hz: float
    snr_db: float
    enob: float
    core: CoreChoice | None
    note: str = ""
    edge_gain_db: float = 0.0
    caveat: str = ""


@dataclass(frozen=True)
class _Wanted:
    """The checked arguments of `explore`.

    `filter_options` and `fpga` are the keywords of `design_core` that the user gave for the reference and their part.
    """

    topology: str
    snr: float
    most_osr: int
    cores: bool
    filter_options: dict[str, Any]
    reference: float
    fpga: dict[str, Any]
    spell: Callable[[Part], str]

    def cause(self, message: Part | None) -> str:
        """A message without the remedy after its semicolon, which is meant for whoever generates a core."""
        return self.spell(message or "").partition("; ")[0]


def explore(
    snr: float,
    bandwidth: float,
    *,
    orders: Iterable[int] = ORDERS,
    topology: str = "chain",
    reference: float = 0.0,
    max_osr: int = USUAL_MAX_OSR,
    max_clock: float | None = None,
    cores: bool = True,
    flat: bool = False,
    clock: float | None = None,
    part: str | None = None,
    max_rams: int | None = None,
    spell: Callable[[Part], str] = str,
) -> list[ConverterChoice]:
    """For each of the `orders`, the converter with the lowest OSR that reaches `snr` dB in `bandwidth` Hz.

    The SNR is simulated with a full-scale sine. An order that cannot reach it is left out.

    - `topology` is "chain" or "leapfrog", and `reference` is the gain of its reference control, or 0 for none.
    - `max_osr` limits the OSR, and `max_clock` the converter's control clock, in Hz.
    - With `cores`, a core is designed for each converter, and must reach the SNR too.
    - With `flat`, the gain is equalised over the band.
    - `clock` (in MHz), `part` and `max_rams` describe the FPGA, as they do for `design_core`.
    - `spell` turns a message into the text of a note. By default, a note names options by their keywords.
    """
    keywords = dict(locals())
    snr, bandwidth = positive("the SNR", snr), positive(Option("bandwidth"), bandwidth)
    if topology not in TOPOLOGIES:
        raise CbgenError(f"unknown topology {topology!r}; use {' or '.join(TOPOLOGIES)}")
    most = whole(Option("max_osr"), max_osr, _LEAST_OSR, MAX_OSR)
    if max_clock is not None:
        # The 1e-9 keeps a clock of exactly 2 · OSR · bandwidth from rounding down.
        most = int(min(positive(Option("max_clock"), max_clock) / bandwidth / 2 + 1e-9, most))
    if most < _LEAST_OSR:
        raise CbgenError(
            Option("max_clock"), f" is too low for this bandwidth; allow at least {2 * _LEAST_OSR * bandwidth:g} Hz"
        )
    orders = sorted({whole("an order", n, 1, MAX_STATES) for n in orders})
    checked = by_keyword(CoreOptions(**fields_from(CoreOptions, _given(keywords, CoreOptions))))
    filter_options, fpga = _given(keywords, Reference), _given(checked, CoreOptions)
    if fpga and not cores:
        named = Option("clock"), ", ", Option("part"), " and ", Option("max_rams")
        raise CbgenError(*named, " are for the cores; drop them, or ", Option("cores", False))
    wanted = _Wanted(topology, snr, most, cores, filter_options, number(Option("reference"), reference), fpga, spell)
    found = []
    with progress("explore", len(orders)) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", CbgenWarning)  # Most warnings are of converters that the search passes by.
        for n in orders:
            if choice := _converter_choice(partial(_converter, wanted, n, bandwidth), n, wanted):
                found.append(choice)
            advance(1)
    return found


def _given(keywords: dict[str, Any], holder: type) -> dict[str, Any]:
    """The options of `holder` that `explore` offers, where `keywords` have them switched on or give them a value."""
    values = {declared.keyword: keywords[declared.keyword] for declared in offered("explore", holder)}
    return {keyword: value for keyword, value in values.items() if value is not None and value is not False}


def _converter(wanted: _Wanted, n: int, bandwidth: float, osr: int) -> System:
    return TOPOLOGIES[wanted.topology](n, osr, fs=2 * osr * bandwidth, reference=wanted.reference)


def _converter_choice(build: Callable[[int], System], n: int, wanted: _Wanted) -> ConverterChoice | None:
    """The choice for order `n`, or None if it cannot reach the SNR. `build` gives its converter for an OSR."""
    snr, topology = wanted.snr, wanted.topology
    needed = snr + _MARGIN_DB
    while reached := _lowest_osr(build, n, needed, wanted):
        osr, simulated = reached
        # Rounded as the command prints it.
        fs = float(f"{build(osr).fs:.12g}")
        converter = [Option("n", n), Option("osr", osr), Option("fs", fs, f"{fs:.12g}")]
        if topology != "chain":
            converter.append(Option("topology", topology))
        if wanted.reference:
            converter.append(Option("reference", wanted.reference))
        core, note = _core(build(osr), converter, wanted) if wanted.cores else (None, "")
        if core is None or core.snr_db >= snr:
            return ConverterChoice(
                n, osr, fs, simulated, enob(simulated), core, note, *_gain_at_edge(build(osr), wanted)
            )
        needed = simulated + snr - core.snr_db  # A low order loses SNR to aliasing, so it needs a higher OSR.
    return None


def _lowest_osr(build: Callable[[int], System], n: int, target: float, wanted: _Wanted) -> tuple[int, float] | None:
    """The lowest OSR whose simulated SNR reaches `target`, and that SNR; None if no allowed OSR does.

    The slope of Section IV-G, (52), 10 (2n + 1) dB a decade, gives each next guess. That takes fewer simulations than
    bisection.
    """

    @cache
    def snr_at(osr: int) -> float:
        system = build(osr)
        if (amplitude := full_scale(system)) is None:
            return -math.inf
        # About 1,000 bins in the band, within limits that keep a run steady and quick.
        tone_test = ToneTest.of(system, samples=int(min(max(2048 * osr, 1 << 15), 1 << 18)))
        return replace(tone_test, filter_options=wanted.filter_options).snr_at(amplitude)

    most = wanted.most_osr
    # The answer lies above the OSR `short`, which misses the target, and at most at `enough`, which reaches it.
    short, enough, osr = _LEAST_OSR - 1, most + 1, min(16, most)
    while enough - short > 1:
        missing = target - snr_at(osr)
        short, enough = (osr, enough) if missing > 0 else (short, osr)
        guess = osr * 10 ** (missing / (10 * (2 * n + 1))) if math.isfinite(missing) else 2 * osr
        osr = min(max(math.ceil(min(guess, most)), short + 1), enough - 1)
    return (enough, snr_at(enough)) if enough <= most else None


def _core(system: System, converter: list[Option], wanted: _Wanted) -> tuple[CoreChoice | None, str]:
    """A core for `system`, or None and the reason. The options `converter` describe that system in a command."""
    from cbgen.core import design_core

    decimation = _decimation(system, wanted.fpga.get("clock"))
    try:
        core = design_core(system, arch="fir", decimate=decimation, **wanted.filter_options, **wanted.fpga)
    except CbgenError as error:
        return None, wanted.cause(error.message)
    if core.accuracy is None:
        return None, "the loop runs away on the core's test sine"
    misfit = wanted.cause(core.misfit)
    if misfit and wanted.fpga:
        return None, misfit
    options = [*converter, Option("arch", "fir"), Option("decimate", decimation)]
    options += [Option(keyword, value) for keyword, value in (wanted.filter_options | wanted.fpga).items()]
    command = " ".join(["cbgen", *(option.as_flag() for option in options)])
    size = core.resources
    figures = (core.accuracy.core_snr, core.delay, core.delay * system.T, size.luts, size.ffs, size.rams, size.dsps)
    rest = (command, core.clocks_per_sample, misfit, core.samples_per_clock, size.gates)
    return CoreChoice(decimation, *figures, *rest), ""


def _decimation(system: System, clock_mhz: float | None) -> int:
    """The decimation to offer: a multiple of the samples that the core must take in each clock.

    Up to half the OSR, dropping samples costs next to no SNR. Small prime factors keep the decimator small.
    """
    samples, osr = fewest_samples(system, clock_mhz) if clock_mhz else 1, round(system.osr)
    counts = range(1, osr // 2 // samples + 1)
    beats = max((count for count in counts if (2 * 3 * 5 * 7) ** 10 % count == 0), default=1)
    return min(samples * beats, osr)  # With more samples than the OSR, the design says that the clock is too slow.


def _gain_at_edge(system: System, wanted: _Wanted) -> tuple[float, str]:
    """The gain in dB at the edge of the band, and the reason why a flat gain may not hold, if there is one."""
    reference = reference_for(system, **wanted.filter_options)
    return float(gains_db(reference, np.array(system.band[1:])).min()), wanted.cause(flat_gain_doubt(reference))
