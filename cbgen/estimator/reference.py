"""A reference: the floating-point filter that a core approximates, and is judged against."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from cbgen.base.arrays import Complexes, Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Option
from cbgen.base.options import Excludes, check_options, option
from cbgen.base.quantisers import Quantisers

MAX_INTERPOLATION = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference(ABC):
    """Whatever gives an impulse response from the controls, and the band in which a core must follow it closely.

    The fields are the options that shape a reference. Channel ``r * inputs + i`` is the estimate of input i,
    r / `interpolation` of a clock period after the tick.
    """

    decimation: int = option(
        1, int, "one output for every D samples, up to the OSR", keyword="decimate", metavar="D", also_in=("estimate",)
    )
    post_filter: bool = option(False, bool, "filter out the noise above the band first", also_in=("estimate",))
    interpolation: int = option(
        1,
        int,
        "R estimates for every sample; a core gives each a lane",
        keyword="interpolate",
        metavar="R",
        group="advanced: rate and accuracy",
        limits=(1, MAX_INTERPOLATION),
        rules=(Excludes("decimate", "{this} adds the samples that {other} drops; give only one of them"),),
        also_in=("estimate",),
    )
    flat: bool | None = option(
        None,
        bool,
        "equalise the gain to within 0.05 dB over the band (default: only for a delta-sigma modulator)",
        also_in=("estimate", "report", "explore"),
        since_format=2,
    )

    def __post_init__(self) -> None:
        most = self.most_decimation
        if not isinstance(self.decimation, Integral) or not 1 <= self.decimation <= most:
            raise CbgenError(
                Option("decimate", self.decimation), f" is out of range; use a whole number from 1 to the OSR, {most}"
            )
        check_options(self)

    @property
    @abstractmethod
    def response(self) -> Floats:
        """The impulse response until it has died out, with the shape (2 * reach + 1, channels, controls).

        Row ``reach + lag`` weighs s[k - lag] in the estimate at tick k; negative lags are the look-ahead.
        """

    @property
    @abstractmethod
    def band(self) -> tuple[float, float]:
        """The edges of the signal band, in cycles per sample."""

    @property
    def quantisers(self) -> Quantisers:
        """How the controls make up the quantisers' levels. By default, each control is a quantiser of its own."""
        return Quantisers((2,) * self.response.shape[2])

    @property
    def poles(self) -> Complexes:
        """The poles whose powers make up the tails of the response, if any. A core may follow them recursively."""
        return np.zeros(0, complex)

    @property
    def fir_length(self) -> int:
        """The length of the part of the response that the `poles` do not explain."""
        return len(self.response)

    @property
    def widening(self) -> float:
        """How many times further than the band the response reaches before it falls."""
        return 1.0

    @property
    def unity_at_dc(self) -> bool:
        """Whether the gain at DC is promised to be one."""
        return False

    @property
    def channels(self) -> int:
        return int(self.response.shape[1])

    @property
    def reach(self) -> int:
        """The largest lag, in either direction, at which the response is not negligible."""
        return len(self.response) // 2

    @property
    def level_response(self) -> Floats:
        """The impulse response from each quantiser's level, in place of each control."""
        return self.response[..., self.quantisers.lowest]

    @property
    def most_decimation(self) -> int:
        """The OSR, rounded down."""
        return int(0.5 / (self.band[1] - self.band[0]) + 1e-6)

    def unfolded_near(self, decimation: int) -> int:
        """The decimation nearest to this one that does not fold the band onto itself.

        A band is folded if it straddles a multiple of half the output rate.
        """
        low, high = self.band
        factors = range(1, self.most_decimation + 1)
        unfolded = (each for each in factors if math.floor(2 * each * low + 1e-9) + 1 >= 2 * each * high - 1e-9)
        return min(unfolded, key=lambda each: abs(each - decimation))

    def warn_if_folded(self) -> None:
        if (better := self.unfolded_near(self.decimation)) != self.decimation:
            warn(
                Option("decimate", self.decimation),
                f" folds the band onto itself, so two frequencies in it cannot be told apart; use {better}",
            )
