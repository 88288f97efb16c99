"""The error budget: how the accuracy contract becomes limits for each step of a design.

1. `design_loss` turns --max-loss into the noise that a core may add. With the limits on gain and on the whole band,
   that gives the weights of `Weighting`, under which all that the contract allows is a *misfit* of 1.
2. A design gets an *allowance*, at first 1, which the shares below divide among its steps.
3. The bit-true model is then judged on the records. If it fails, the allowance shrinks and the design is repeated.

So the shares decide only how small a core is, never whether it keeps the contract.
"""

import math

from cbgen.base.reproducible import settled

# --- The contract, as weights ---

# The root-mean-square error of the response over the band. The contract's 0.01 dB is 1.15e-3, at the worst point.
RESPONSE_TOLERANCE = 4e-4
# The same for the gain at DC, where that is promised to be one within 0.001 dB, or 1.15e-4.
DC_TOLERANCE = 1e-4
# A cascade's size lies in the taps that this error decides, not the noise. It gets so many times more.
CASCADE_SLACK = 2
# The contract says nothing of the gain beyond the band; a light weight there keeps the error bound small.
OUT_OF_BAND_WEIGHT = 0.15
# Of the reference's noise at all frequencies. The contract's 3 dB would allow 1.
WHOLE_BAND_ALLOWANCE = 0.4
# However much noise the reference has beyond the band, a core adds at most 30 dB more there than within it.
MOST_WHOLE_BAND_RATIO = 1e3
# The most noise, in parts of full scale, however noisy the converter is. That from rounding signals must be lower
# still: with few controls it follows the tone, and would move a small tone's gain by more than 0.01 dB.
MAX_NOISE = 5e-4
MAX_ROUNDING = 1.5e-4
# Where all the noise is from rounding to an output word, a measured loss scatters more: a core adds this part less.
ROUNDING_MARGIN = 0.6
# Noise below this part of the response's ℓ1 norm drowns in the rounding of double precision.
PRECISION = 2e-13
TOO_FINE = (
    "this converter resolves more than double precision can check (about 240 dB); "
    "lower the order or the OSR, or size the core with --snr DB"
)

# --- Shares of the allowance. A bit of a coefficient or a word buys a factor of four, so none needs to be exact. ---

# These three add up to one. Coefficients get most, as there are far more of them than signals.
COEFFICIENT_SHARE = 0.75
TRUNCATION_SHARE = 0.17
OUTPUT_SHARE = 0.08
# The part of COEFFICIENT_SHARE for the fit in floating point; rounding the coefficients takes the rest.
FIT_SHARE = 0.35
# The parts of FIT_SHARE for what no later coefficient can mend: an IFIR's images, and what a cascade's mix leaves.
IMAGE_SHARE = 0.12
MIX_SHARE = 0.1
# An order less in a CIC saves more than finer coefficients cost. So its aliases may take this much, cutting the FIR
# short the next part on top, and all its coefficients a little more than the usual share.
MOST_ALIAS_SHARE = 0.55
SHORTENING_SHARE = 0.2
MOST_CASCADE_SHARE = 0.85
# Of the room for rounding a mix, what a trimmable one takes on average: each unit's set rounds differently.
TRIMMED_ROUNDING = 0.3
# The misfit of a trimmable mix for a unit at a corner of the tolerance, in allowances. The low-pass is fitted to the
# nominal unit, and larger gains scale its error too. The noise of this misfit is a third of what the contract allows.
CORNER_SHARE = 1.25
# What may be left of the sections' response after their run-in, in units of the allowed noise amplitude. Going
# forward that touches only the first outputs after a reset. Going backward it touches a few outputs of each block,
# and the worst case is far from what a converter does: that much counts as RUN_IN_SHARE.
FORWARD_TAIL = 0.5
BACKWARD_TAIL = 12.0
RUN_IN_SHARE = 0.2

# --- A faithful output: rounding takes half a step, and these are parts of the other half, in the worst case ---

# The coefficients get the rest. A bit more of them costs about four times the LUTs of a bit more of every signal.
WORST_TRUNCATION_SHARE = 0.2
WORST_OFFSET_SHARE = 0.03
WORST_RUN_IN_SHARE = 0.04
# An error spread evenly over N taps has an ℓ1 norm of 0.8 √N times its ℓ2 norm. The first fit hopes for this factor,
# and is repeated more tightly until the bound holds.
HOPED_NORM_RATIO = 0.4
# What a loadable core leaves free, for other sets of coefficients whose rounding happens to be worse.
LOADABLE_MARGIN = 0.2

# --- Judging ---

# The contract's limits on the error of the gain in the band, and on the noise added over the whole output band.
CONTRACT_GAIN_DB = 0.01
CONTRACT_WHOLE_BAND_DB = 3.0
# A new core must stay below those by a margin, for the tones that were not tried.
MAX_GAIN_ERROR_DB = 0.007
MAX_RESPONSE_ERROR = 8e-4
MAX_DC_ERROR = 8e-5
MAX_WHOLE_BAND_EXCESS_DB = 2.2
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
    """The most that the worst of the test tones may lose: they scatter too, so they get a part of the margin."""
    return design_loss(max_loss) + 0.4 * (max_loss - design_loss(max_loss))


def rounding_room(fit: float, allowance: float) -> float:
    """The misfit that rounded coefficients may reach. A fit that is over its share already gets the usual room."""
    return max(COEFFICIENT_SHARE * allowance, fit + (COEFFICIENT_SHARE - FIT_SHARE) * allowance)


def allowed_overshoot(noise_allowance: float, limit: float) -> float:
    """By what part a full-scale sine may pass the output's `limit`, and so be clipped, within a share of the noise.

    Overshooting by e clips a parabola of half-width √(2e) from each peak: a power of 0.48 e^2.5 in all.
    """
    return settled((OUTPUT_SHARE * noise_allowance / limit**2 / 0.48) ** 0.4, 2)
