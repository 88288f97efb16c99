"""The error budget: how the accuracy contract becomes limits for each step of a design.

1. `design_loss` turns `max_loss` into the noise that a core may add. With the limits on gain and on the whole band,
   that gives the weights of `Weighting`, under which all that the contract allows is a *misfit* of 1.
2. A design gets an *allowance*, at first 1, which the shares below divide among its steps.
3. The bit-true model is then judged on the records. If it fails, the allowance shrinks and the design is repeated.

So the shares decide only how small a core is, never whether it keeps the contract.
"""

import math

from cbgen.base.messages import Message, Option, Placeholder
from cbgen.base.reproducible import settled

# --- The contract, as weights ---

# The root-mean-square error of the response over the band. The contract's 0.01 dB is 1.15e-3, at the worst point.
RESPONSE_TOLERANCE = 4e-4
# The error of the gain at DC, where that gain is promised to be one within 0.001 dB, or 1.15e-4.
DC_TOLERANCE = 1e-4
# A cascade's size depends on the error of the gain, not on the noise, so it may err this many times more.
CASCADE_SLACK = 2
# The contract says nothing of the gain beyond the band; a light weight there keeps the error bound small.
OUT_OF_BAND_WEIGHT = 0.15
# The noise that a core may add at all frequencies, as a part of the reference's. The contract's 3 dB would allow 1.
WHOLE_BAND_ALLOWANCE = 0.4
# However much noise the reference has beyond the band, a core adds at most 30 dB more there than within it.
MOST_WHOLE_BAND_RATIO = 1e3
# The largest rms noise that a core may add, in parts of full scale, however noisy the converter is. The noise of
# rounded signals must be lower still: with few controls it follows the tone, and would move a small tone's gain by more
# than 0.01 dB.
MAX_NOISE = 5e-4
MAX_ROUNDING = 1.5e-4
# Where all the noise comes from rounding to an output word, a measured loss scatters more. The noise that a core may
# add then shrinks by this part.
ROUNDING_MARGIN = 0.6
# Noise below this part of the response's ℓ1 norm drowns in the rounding of double precision.
PRECISION = 2e-13
# The remedy for a converter that needs more precision than the computation has.
FEWER_BITS = Message("lower the order or the OSR, or size the core with ", Option("snr", Placeholder("DB")))
TOO_FINE = Message("this converter resolves more than double precision can check (about 240 dB); ", FEWER_BITS)

# --- Shares of the allowance. A bit of a coefficient or a word buys a factor of four, so none needs to be exact. ---

# These three add up to one. Coefficients get most, as there are far more of them than signals.
COEFFICIENT_SHARE = 0.75
TRUNCATION_SHARE = 0.17
OUTPUT_SHARE = 0.08
# The part of COEFFICIENT_SHARE for the fit in floating point; rounding the coefficients takes the rest.
FIT_SHARE = 0.35
# These parts of FIT_SHARE are for errors that no later coefficient can mend: the images of an interpolated FIR, and the
# noise that a cascade's mix does not cancel.
IMAGE_SHARE = 0.12
MIX_SHARE = 0.1
# Lowering a CIC's order by one saves more than finer coefficients cost. So its aliases may take the first share,
# shortening the FIR may add the second, and all of a cascade's coefficients together may take the third.
MOST_ALIAS_SHARE = 0.55
SHORTENING_SHARE = 0.2
MOST_CASCADE_SHARE = 0.85
# A trimmable mix takes on average only this part of its room for rounding, since each unit's set rounds differently.
TRIMMED_ROUNDING = 0.3
# That sets the step of its finest weights. Coarser steps for the others, which save their low bits, add this part.
GRADED_ROUNDING = 0.4
# The misfit of a trimmable mix for a unit at a corner of the tolerance, in allowances. The low-pass is fitted to the
# nominal unit, and larger gains scale its error too. The noise of this misfit is a third of what the contract allows.
CORNER_SHARE = 1.25
# These are what may be left of the sections' response after their run-in, in units of the allowed noise amplitude. A
# forward tail touches only the first outputs after a reset. A backward tail touches a few outputs of each block, and
# its worst case is far from what a converter does, so one of that size counts only as RUN_IN_SHARE.
FORWARD_TAIL = 0.5
BACKWARD_TAIL = 12.0
RUN_IN_SHARE = 0.2

# --- A faithful output: rounding takes half a step, and these are parts of the other half, in the worst case ---

# The coefficients get the rest. A bit more of them costs about four times the LUTs of a bit more of every signal.
WORST_TRUNCATION_SHARE = 0.2
WORST_OFFSET_SHARE = 0.03
WORST_RUN_IN_SHARE = 0.04
# An error spread evenly over N taps has an ℓ1 norm of 0.8 √N times its ℓ2 norm. Real errors are less even, so the first
# fit expects this factor in place of 0.8. It is repeated more tightly until the bound holds.
EXPECTED_NORM_RATIO = 0.4
# A trimmable or loadable core leaves this much more room, for sets of coefficients that happen to round worse.
LOADABLE_MARGIN = 0.2

# --- Judging ---

# The contract's limits on the error of the gain in the band, and on the noise added over the whole output band.
CONTRACT_GAIN_DB = 0.01
CONTRACT_WHOLE_BAND_DB = 3.0
# A new core must stay below those by a margin, for the tones that were not tried.
MAX_GAIN_ERROR_DB = 0.007
MAX_WHOLE_BAND_EXCESS_DB = 2.2
# The largest relative error of the response anywhere in the band, and at DC where the gain must be one there.
MAX_RESPONSE_ERROR = 8e-4
MAX_DC_ERROR = 8e-5
# After a failure the allowance shrinks by a little less than half a bit, down to five bits below the first.
RETRY_FACTOR = 0.55
LEAST_ALLOWANCE = 1e-3


def design_loss(max_loss: float) -> float:
    """The loss in dB to aim at. The rest of `max_loss` covers the scatter of a loss measured on a short record.

    Added noise beats with the converter's own, so that scatter goes with the root of the loss. The factor leaves a
    quarter of the default 0.5 dB.
    """
    return max(max_loss / 4, max_loss - 0.53 * math.sqrt(max_loss))


def accepted_loss(max_loss: float) -> float:
    """The loss in dB that the worst test tone may show. The tones scatter too, so they get a part of the margin."""
    return design_loss(max_loss) + 0.4 * (max_loss - design_loss(max_loss))


def rounding_room(fit: float, allowance: float) -> float:
    """The misfit that coefficients may reach once they are rounded, if it is `fit` in floating point.

    A fit that is already over its share of the `allowance` still gets the usual room for rounding on top.
    """
    return max(COEFFICIENT_SHARE * allowance, fit + (COEFFICIENT_SHARE - FIT_SHARE) * allowance)


def allowed_overshoot(noise_allowance: float, limit: float) -> float:
    """The part by which a full-scale sine may exceed the output's `limit` before its clipping takes too much noise.

    Overshooting by e clips a parabola of half-width √(2e) from each peak, which is a power of 0.48 e^2.5 in all. That
    may be the output's share of the power `noise_allowance`.
    """
    return settled((OUTPUT_SHARE * noise_allowance / limit**2 / 0.48) ** 0.4, 2)
