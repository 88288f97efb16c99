"""The picture that `cbgen estimate` can draw: each input's spectrum, under its figures."""

from collections.abc import Sequence
from pathlib import Path

from cbgen.analog.system import System
from cbgen.analysis.measured import Measured
from cbgen.analysis.transfer import decibels
from cbgen.base.arrays import Floats
from cbgen.base.units import quantity
from cbgen.report.plots import save_picture
from cbgen.report.settings import Settings
from cbgen.report.spectra import estimate_spectrum
from cbgen.report.study import Study


def plot_estimate(
    path: Path, system: System, records: Floats, rate: float, band: tuple[float, float], inputs: Sequence[Measured]
) -> None:
    """Save the spectra of `records`, which are at `rate` Hz and have a column for each input, as the picture `path`.

    `inputs` are their figures, as measured in `band`.
    """
    study, figures = Study(system, Settings()), []
    for index, (record, measured) in enumerate(zip(records.T, inputs, strict=True), 1):
        name = f"estimate of input {index}" if len(inputs) > 1 else "estimate"
        figures.append(estimate_spectrum(study, _title(study, measured), {name: record}, rate, band, measured.tone))
    save_picture(figures, path)


def _title(study: Study, measured: Measured) -> str:
    def level(power: float) -> str:
        return quantity(float(decibels(power / study.dbfs_power)), "dBFS")

    if not (tone := measured.tone):
        return f"No tone; {level(measured.noise_power)} of noise in the band"
    return (
        f"{level(tone.amplitude**2 / 2)} at {quantity(tone.frequency, study.hertz)}\n"
        f"SNR {tone.snr:.1f} dB, SNDR {tone.sndr:.1f} dB, SFDR {tone.sfdr:.1f} dB, ENOB {tone.enob:.2f} bits"
    )
