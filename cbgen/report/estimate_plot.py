"""The picture that `cbgen estimate` can draw: each input's spectrum, under its figures."""

from cbgen.analysis.measured import Measured
from cbgen.base.units import quantity
from cbgen.bench.decoding import Decoded
from cbgen.report.content import Figure
from cbgen.report.settings import Settings
from cbgen.report.spectra import estimate_spectrum
from cbgen.report.study import Study


def spectra(decoded: Decoded, span: tuple[float, float] | None, logarithmic: bool) -> list[Figure]:
    """The spectrum of each input's estimate over the frequencies in `span`, by default up to half its rate."""
    decoder, figures = decoded.decoder, []
    study = Study(decoder.system, Settings())
    for number, (record, measured) in enumerate(zip(decoded.rows.T, decoded.inputs, strict=True), 1):
        name = f"estimate of input {number}" if len(decoded.inputs) > 1 else "estimate"
        title = _title(measured, study.hertz)
        figures.append(
            estimate_spectrum(
                study, title, {name: record}, decoder.rate, decoder.band, measured.tone, span, logarithmic
            )
        )
    return figures


def _title(measured: Measured, hertz: str) -> str:
    def level(power: float) -> str:
        return quantity(measured.dbfs(power), "dBFS")

    if not (figures := measured.tone):
        return f"No tone; {level(measured.power)} in the band"
    tones = " and ".join(f"{level(tone.power)} at {quantity(tone.frequency, hertz)}" for tone in measured.tones)
    ratios = {"SNR": figures.snr, "SNDR": figures.sndr, "SFDR": figures.sfdr}
    parts = [f"{label} {ratio:.1f} dB" for label, ratio in ratios.items()]
    if len(measured.tones) == 1:
        parts.append(f"ENOB {figures.enob:.2f} bits")
    elif figures.imd3 is not None:
        parts.append(f"IMD3 {figures.imd3:.1f} dBc")
    return f"{tones}\n{', '.join(parts)}"
