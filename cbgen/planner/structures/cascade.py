"""The structure for controls that share their poles: a few taps mix them into one word, and one low-pass follows.

Each control's response is h_j(z) = m_j(z) L(z), with a short m_j. The mix m cancels the controls' noise, so the
low-pass L need not be precise. It decimates in two stages: a CIC, then an FIR that corrects the CIC's droop.

With P samples a clock, the mix takes in the first moving sums, of P samples, and is computed once a clock: their
polyphase form. The CIC then runs on one word a clock. `cascade_fit` finds the coefficients.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial

from cbgen.fixedpoint.affine import block_model
from cbgen.fixedpoint.block import Block, Context
from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.fixedpoint.blocks.folded_fir import FoldedFir
from cbgen.fixedpoint.blocks.parallel_fir import ParallelFir
from cbgen.fixedpoint.blocks.serial_fir import SerialFir
from cbgen.fixedpoint.blocks.staggered_decimator import BINOMIAL, COMBS, StaggeredDecimator
from cbgen.fixedpoint.cost import resources
from cbgen.planner.builder import Builder
from cbgen.planner.cascade_fit import CascadeFit, Coefficients, Form, StaggeredFit
from cbgen.planner.structure import Fitted, Offer, Realisation, Request
from cbgen.planner.word_lengths import fit_channels

# The response may reach to this part of the FIR's input rate; the FIR needs the rest for its transition band.
_HIGHEST_EDGE = 0.3
# A staggered decimator is tried where a plain CIC would give the FIR more than this many words for each output.
_FEW_WORDS = 2
# An FIR on whole words is tried where an output has at most this many clocks.
_FEW_CLOCKS = 2
# The mix can take any gain that the FIR gives back. Each rounds differently, and fills its words differently.
_OTHER_GAINS = (0.5625, 0.625, 0.6875, 0.75, 0.875)
# A chip pays for every bit of every word, so it tries more of them.
_CHIP_GAINS = tuple(step / 32 for step in range(17, 32))
# Those gains save a few percent. That is worth the time while frequencies times controls stay below this number.
_QUICK_FIT = 16_000


# A function that adds the mix to a builder and returns its node's index.
AddMix = Callable[[Builder, Coefficients], int]
# A function that changes the coefficients once the form is chosen, so that its work is not spent on the other forms.
Refine = Callable[[Request, Coefficients], Coefficients]


def _add_fixed_mix(builder: Builder, found: Coefficients) -> int:
    return builder.taps(found.mix_lags, found.mix, found.mix_frac_bits, builder.rate.samples_per_clock)


def offer(requests: Sequence[Request], add_mix: AddMix = _add_fixed_mix, refine: Refine | None = None) -> Offer:
    """One variant for each of the largest parts of the decimation that the CIC can take.

    A trimmable core gives its own `add_mix` and `refine`.
    """
    request = requests[0]
    decimation, edge, samples = request.decimation, request.specification.cutoff, request.rate.samples_per_clock
    if request.arch != "fir" or decimation * request.rate.clocks_per_beat == 1:
        return Offer(0, [])
    divisors = [period for period in range(decimation, 0, -samples) if decimation % period == 0]
    periods = [period for period in divisors if period * edge <= _HIGHEST_EDGE]
    fit = partial(_fit, add_mix=add_mix, refine=refine)
    fitters = [partial(fit, period=period, staggered=False) for period in periods[:4]]
    if decimation > samples and decimation // samples % 2 and decimation > _FEW_WORDS * max(periods, default=0):
        fitters.insert(0, partial(fit, period=decimation, staggered=True))
    return Offer(0, fitters)


def _fit(
    requests: Sequence[Request], add_mix: AddMix, refine: Refine | None, period: int, staggered: bool
) -> Fitted | None:
    """The cheapest of some forms of the cascade whose CIC keeps one sample in `period`.

    A higher order than the least is tried too, since it can save more in the FIR than it costs in the CIC.
    """
    fits = {request: (StaggeredFit if staggered else CascadeFit)(request, period) for request in requests}
    factor = requests[0].rate.beats_in(period)
    middles = (0, 1) if staggered else (0, 1, None)
    forms = [Form(middle, more) for middle in middles for more in range(1 + (factor > 1))]

    def realise(form: Form, request: Request, refine: Refine | None = None) -> Realisation | None:
        found = fits[request].coefficients(form)
        if found is None or (staggered and not StaggeredDecimator.has_time(factor, found.order)):
            return None
        if refine:
            found = refine(request, found)
        # The bits that an integrator drops depend on all its past inputs, so a pruned CIC never forgets an old mix.
        prune = not request.options.trimmable
        build = partial(_build, add_mix, found, staggered, prune, request.decimation)
        return request.realisation(max(-found.first_lag, 0), found.misfit, build)

    fitted: dict[Form, Fitted] = {}

    @cache
    def rank(form: Form) -> tuple[bool, bool, float]:
        """A tighter fit follows a failure, often of the gain at the band's edge, so it also looks at that gain."""
        plan, channels = fitted[form].plan, zip(requests, fitted[form].outputs, strict=True)
        gain_off = any(
            request.allowance < 1 and not request.weighting.keeps_gain(plan, out) for request, out in channels
        )
        return fitted[form].misfit > 1, gain_off, resources(plan).price

    def cheapest(forms: Iterable[Form]) -> Form | None:
        """Fit these forms too, and return the cheapest of all so far. One that misses the contract comes last."""
        for form in forms:
            if result := fit_channels(partial(realise, form), requests):
                fitted[form] = result
        return min(fitted, key=rank, default=None)

    if (best := cheapest(forms)) is None:
        return None
    gains = _CHIP_GAINS if requests[0].fabric.on_chip else _OTHER_GAINS
    gains = gains if requests[0].weighting.response.size <= _QUICK_FIT else ()
    best = cheapest(best._replace(gain=gain) for gain in gains) or best
    if requests[0].fabric.on_chip and not refine:
        # The cheapest of many roundings often just misses the gain, and a tighter fit costs far more than the next one.
        variants = [form for form in fitted if form._replace(gain=best.gain) == best and fitted[form].misfit <= 1]
        variants.sort(key=lambda form: resources(fitted[form].plan).price)
        best = next((form for form in variants if _keeps_gain(fitted[form], requests)), best)
    return fit_channels(partial(realise, best, refine=refine), requests) if refine else fitted[best]


def _keeps_gain(fitted: Fitted, requests: Sequence[Request]) -> bool:
    outputs = zip(requests, fitted.outputs, strict=True)
    return all(request.weighting.keeps_gain(fitted.plan, output) for request, output in outputs)


def _build(
    add_mix: AddMix, found: Coefficients, staggered: bool, prune: bool, decimation: int, builder: Builder
) -> int:
    """Add the mix, the CIC and the FIR to `builder`, and return the index of the last node."""
    node = add_mix(builder, found)
    if found.folded and found.fir.sum() % 4:  # a folded FIR needs weights whose sum is a multiple of four
        found = replace(found, fir=2 * found.fir, fir_frac_bits=found.fir_frac_bits + 1)
    if staggered:
        return _add_staggered(builder, node, found, prune)
    if found.order:
        cic, frac_bits = _pruned(builder, node, found, prune)
        cic = _with_combs(
            builder, replace(cic, width=_width(builder, cic, node)), builder.rate.clocks_between(found.period)
        )
        node = builder.add(cic, (node,), frac_bits, found.period)
    # The narrowest digit that gets through a word between two outputs; the sum of a pair has one bit more.
    digit = -(-(builder.nodes[node].width + found.folded) // builder.rate.clocks_between(decimation))
    weights, factor = tuple(found.fir.tolist()), decimation // found.period
    block: Block = (FoldedFir if found.folded else SerialFir)(weights, factor, digit)
    if found.folded and any(weights) and builder.rate.clocks_between(decimation) <= _FEW_CLOCKS:
        peak = builder.nodes[node].peak
        context = Context((peak * sum(map(abs, weights))).bit_length(), input_peaks=(peak,))
        forms = (block, ParallelFir(weights, factor))
        block = min(forms, key=lambda form: builder.fabric.price(form.cost(context, builder.fabric)))
    return builder.add(block, (node,), builder.nodes[node].frac_bits + found.fir_frac_bits, decimation)


def _add_staggered(builder: Builder, source: int, found: Coefficients, prune: bool) -> int:
    """Add the one block that is both the CIC and the FIR of a staggered cascade, behind the node `source`."""
    cic, frac_bits = _pruned(builder, source, found, prune, found.fir_frac_bits)
    binomial_drop = max(frac_bits - builder.wanted(BINOMIAL, frac_bits), 0) if prune else 0
    frac_bits -= binomial_drop
    unsized = StaggeredDecimator(cic.factor, cic.pruning, binomial_drop, 0, 0, (), 0, 1)
    width = max(_width(builder, word, source) for word, _ in unsized.wrapping_words())
    comb_drop = min(max(frac_bits - builder.wanted(COMBS, frac_bits), 0), width - 2)
    combs = _with_combs(
        builder,
        replace(cic, width=width),
        builder.rate.clocks_between(cic.factor // 2 * builder.rate.samples_per_clock),
    )
    digit = -(-(width - comb_drop + 1) // builder.rate.clocks_between(found.period))
    weights = tuple(found.fir.tolist())
    block = replace(unsized, width=width, comb_drop=comb_drop, weights=weights, comb_digit=combs.digit, fir_digit=digit)
    return builder.add(block, (source,), frac_bits - comb_drop, found.period)


def _pruned(builder: Builder, source: int, found: Coefficients, prune: bool, later_bits: int = 0) -> tuple[Cic, int]:
    """The CIC behind the node `source`, still without a width, and the fraction bits of its result.

    Those bring its gain to at most one, and include the `later_bits` that the rest of the same node adds. With `prune`,
    each integrator drops the low bits that the builder's precision does not want.
    """
    factor = builder.rate.beats_in(found.period)
    frac_bits, pruning = builder.nodes[source].frac_bits + (factor**found.order - 1).bit_length() + later_bits, []
    for stage in range(found.order):
        pruning.append(max(frac_bits - builder.wanted(f"integrator {stage + 1}", frac_bits), 0) if prune else 0)
        frac_bits -= pruning[-1]
    return Cic(factor, tuple(pruning), 0), frac_bits


def _width(builder: Builder, block: Block, source: int) -> int:
    """The bits that the result of `block` needs when it is fed by the node `source`."""
    return block_model(0, block, [builder.models[source]], builder.rate.samples_per_clock).peak.bit_length() + 1


def _with_combs(builder: Builder, cic: Cic, clocks: int) -> Cic:
    """The CIC with combs on whole words or on digits, whichever is cheaper when a word has `clocks` clocks."""
    forms = [replace(cic, digit=digit) for digit in (0, -(-cic.width // clocks)) if digit < cic.width]
    return min(forms, key=lambda form: builder.fabric.price(form.cost(Context(cic.width), builder.fabric)))
