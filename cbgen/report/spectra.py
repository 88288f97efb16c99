"""Spectra in dBFS, in which a line stands at its own power and the harmonics above the noise are marked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from cbgen.analysis.density import DC_BINS, Density, alias, density, folded_band
from cbgen.analysis.lines import Line, distinct_orders
from cbgen.analysis.metrics import Metrics
from cbgen.analysis.transfer import decibels
from cbgen.base.arrays import Floats
from cbgen.base.units import quantity
from cbgen.report.content import Figure, Harmonic, Series
from cbgen.report.study import Study

_NOISE_BINS = 35 / 18  # This is the noise bandwidth, in bins, of the densities' window: Hann squared.
_LOBE = 3  # That window spreads a line over so many bins on each side.
_PROMINENCE, _NEIGHBOURS = 10, 33  # A line has ten times the power of the median of 33 bins around it.


def dbfs_spectrum(
    study: Study,
    key: str,
    title: str,
    caption: str,
    densities: Mapping[str, Density],
    *,
    tone: float | None = None,
    rate: float | None = None,
    band: tuple[float, float] | None = None,
    span: tuple[float, float] | None = None,
    points: int = 800,
    full_scale: float | None = None,
    predictions: Mapping[str, Density] | None = None,
    products: Sequence[Line] = (),
    logarithmic: bool | None = None,
) -> Figure:
    """A figure of the `densities`, which are of equally long records at `rate` Hz, by default the control clock.

    - The harmonics of the frequency `tone` are marked on the first curve, and the edges of `band` across the figure.
    - `span` is the range of frequencies to show. The noise is averaged into `points` values for each curve.
    - `full_scale` is the amplitude of a sine at 0 dBFS, by default the converter's.
    - `predictions` are drawn dashed.
    - `products` are the tones and products of a record with several tones, which are marked in place of harmonics.
    - The frequency axis is `logarithmic` by default for a low-pass converter.
    """
    first, rate = next(iter(densities.values())), rate or study.system.fs
    full_scale, bandwidth = full_scale or study.dbfs_amplitude, _NOISE_BINS * first.resolution
    low, high = span or study.shown
    span = max(low, DC_BINS * first.resolution), high
    logarithmic = study.low_pass if logarithmic is None else logarithmic
    if len(first.within(span).values) < 2:  # The axis then shows a part of the whole curve.
        span = DC_BINS * first.resolution, rate / 2

    def scaled(values: Floats) -> Floats:
        return decibels(values * bandwidth / (full_scale**2 / 2))

    series, harmonics = {}, []
    for name, whole in densities.items():
        floor, heights, lines = _split(whole.values)
        noise = replace(whole, values=floor).within(span).thinned(logarithmic, points)
        lines = lines[(whole.frequencies[lines] >= span[0]) & (whole.frequencies[lines] <= span[1])]
        lines = lines[np.argsort(-heights[lines])[:points]]
        x, y = np.r_[whole.frequencies[lines], noise.frequencies], np.r_[heights[lines], noise.values]
        if whole.tone and whole.tone[0] > 0:
            place, power = whole.tone
            x, y = np.r_[place, x], np.r_[power / bandwidth + np.interp(place, noise.frequencies, noise.values), y]
            if whole is first and tone is not None:
                harmonics = [Harmonic(1, place, float(scaled(y[0])), products[0].label if products else "")]
                for order, label, frequency in _expected_lines(tone, products, rate, whole.resolution):
                    # A line may have its highest bin on either side of its frequency.
                    near = lines[np.abs(whole.frequencies[lines] - alias(frequency, rate)) <= whole.resolution]
                    harmonics += [
                        Harmonic(order, whole.frequencies[at], float(scaled(heights[at])), label) for at in near
                    ]
        x, kept = np.unique(x, return_index=True)
        series[name] = Series(x, scaled(y[kept]))
    for name, predicted in (predictions or {}).items():
        series[name] = Series(predicted.frequencies, scaled(predicted.values), "dashed")
    caption += f" 0 dBFS is a sine of amplitude {full_scale:.3g},"
    caption += f" and the noise bandwidth is {quantity(bandwidth, study.hertz)}."
    folded = folded_band(band or study.system.band, rate)
    figure = study.spectrum(key, title, caption.strip(), series, y_label="Power (dBFS)", band=folded)
    return replace(figure, harmonics=harmonics, log_x=logarithmic)


def down_to(figure: Figure, level: float) -> Figure:
    """The same figure with a y axis that goes down to `level`."""
    depth = max(float(np.max(series.y)) for series in figure.series.values()) - level
    return replace(figure, y_span=depth if 0 < depth < np.inf else 100)


def estimate_spectrum(
    study: Study,
    title: str,
    records: Mapping[str, Floats],
    rate: float,
    band: tuple[float, float],
    metrics: Metrics | None,
    span: tuple[float, float] | None = None,
    logarithmic: bool | None = None,
) -> Figure:
    """The spectra of the `records` that were decoded from a capture. `metrics` are those of the first one's tones.

    They are shown over the frequencies in `span`, by default up to half the `rate`.
    """
    tone = metrics.frequency if metrics else None
    densities = {name: density(record, rate, tone) for name, record in records.items()}
    figure = dbfs_spectrum(
        study,
        "capture_spectrum",
        title,
        "",
        densities,
        tone=tone,
        rate=rate,
        band=band,
        span=span or (0, rate / 2),
        points=2000,
        products=metrics.lines if metrics and len(metrics.tones) > 1 else (),
        logarithmic=logarithmic,
    )
    levels = next(iter(figure.series.values())).y
    # 70 dB below the typical floor shows how the noise is shaped.
    return down_to(figure, float(np.median(levels[: len(levels) // 2])) - 70)


def _split(values: Floats) -> tuple[Floats, Floats, np.ndarray]:
    """Separate a density's lines from its noise.

    Returns the density without its lines, the same with each line's whole power in its highest bin, and those bins.
    Otherwise averaging bins for a plot would lower the lines, and so would a frequency between two bins.
    """
    around, lobe = median_filter(values, _NEIGHBOURS, mode="mirror"), np.ones(2 * _LOBE + 1)
    is_line = (values > _PROMINENCE * around) & (values == maximum_filter1d(values, len(lobe)))
    # Each line is cut off at the level just outside its lobe.
    beside = np.pad(values, _LOBE + 1, "reflect")
    cut = maximum_filter1d(is_line * np.maximum(beside[: len(values)], beside[-len(values) :]), len(lobe))
    floor = np.where(maximum_filter1d(is_line, len(lobe)), np.minimum(values, cut), values)
    heights = floor + is_line * np.convolve(values - floor, lobe, "same") / _NOISE_BINS
    return floor, heights, np.flatnonzero(is_line)


def _expected_lines(
    tone: float, products: Sequence[Line], rate: float, resolution: float
) -> list[tuple[int, str, float]]:
    """The order, the label and the frequency of each line to look for besides the strongest tone."""
    if products:
        return [(line.order, line.label, line.frequency) for line in products[1:]]
    return [(order, "", order * tone) for order in distinct_orders(tone / rate, round(rate / resolution))[1:].tolist()]
