"""Reproduce the paper's results: python examples/paper_results.py [FOLDER]

Prints the figures of docs/paper.md. With a FOLDER, also draws paper.png there.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from cbgen import Dc, chain, load_system, with_mismatch
from cbgen.analysis.density import density
from cbgen.analysis.noise import formula_snr, resistor_noise, thermal_density, thermal_floors
from cbgen.analysis.tone_test import ToneTest
from cbgen.analysis.transfer import critical_frequency, decibels, stf_over_ntf

OSRS = (16, 32, 64)
AMPLITUDES = (0.5, 1.0, 1.05, 1.1, 1.2, 1.5)


def eta_and_ratio(n=5):
    """η, the critical frequency, and STF / ‖NTF‖ there."""
    system = chain(n, 32)
    frequency = critical_frequency(system)
    return np.sqrt(system.eta2), frequency, stf_over_ntf(system, frequency)


def snr_against_osr(n):
    """The SNR at each of `OSRS`, at half of full scale. Near full scale a first-order loop departs from the law."""
    return np.array([ToneTest.of(chain(n, osr)).snr_at(0.5) for osr in OSRS])


def snr_against_amplitude():
    """The SNR of the paper's example at each of `AMPLITUDES`."""
    tone_test = ToneTest.of(chain(5, 32))
    return {amplitude: tone_test.snr_at(amplitude) for amplitude in AMPLITUDES}


def highest_peak(spectrum, span):
    """The frequency in `span` that stands highest above the median of its neighbours, and by how many dB."""
    levels = decibels(spectrum.values)
    heights = levels - median_filter(levels, 61)
    inside = np.flatnonzero((spectrum.frequencies >= span[0]) & (spectrum.frequencies <= span[1]))
    peak = inside[np.argmax(heights[inside])]
    return spectrum.frequencies[peak], heights[peak]


def limit_cycle(feedback, kappa=1.05, samples=1 << 21):
    """The estimate's spectrum for a constant input of 0.003."""
    tone_test = ToneTest.of(chain(5, 32, kappa=kappa, feedback=feedback), samples=samples)
    estimate = tone_test.run([Dc(0.003)]).estimate
    return density(estimate - estimate.mean(), 1.0)


def idle_with_mismatch(feedback, unit):
    """The spectrum and the in-band noise for zero input. `unit` is "beta", "kappa", or the seed of random errors."""
    nominal = chain(5, 32, feedback=feedback)
    if unit == "beta":
        built = nominal.replace(A=1.02 * nominal.A, B=1.02 * nominal.B, Gamma=1.02 * nominal.Gamma)
    elif unit == "kappa":
        built = nominal.replace(Gamma=nominal.Gamma + 0.02 * np.diag(np.diag(nominal.Gamma)))
    else:
        built = with_mismatch(nominal, 0.02, unit)
    tone_test = ToneTest.of(nominal, samples=1 << 18)
    estimate = tone_test.run(built=built).estimate
    return density(estimate, 1.0), float(decibels(tone_test.noise_power(estimate)))


def prototype_thermal_noise():
    """The predicted and the simulated floor, and the spectra of the simulation and of the analysis."""
    system = load_system(Path(__file__).with_name("prototype.toml"))
    noise = np.full(system.states, resistor_noise(16e3, 300))
    tone_test = ToneTest.of(system, tone=72.4, samples=1 << 19)
    quiet, noisy = (
        tone_test.noise_density(tone_test.run(tone_test.sine(0.5), noise=added).estimate) for added in (None, noise)
    )
    shown = noisy.within((1, 1000)).thinned(True, 400)
    return *thermal_floors(system, noise, quiet, noisy), shown, thermal_density(system, shown.frequencies, noise).sum(1)


def print_results():
    print("eta {:.4f}; at fT = {:.5f}, STF/|NTF| = {:.4f}".format(*eta_and_ratio()))
    print(f"\nSNR in dB at amplitude 0.5 and OSR {OSRS}; rise for each doubling; (2n+1) * 3.01; the formula at OSR 32")
    for n in range(1, 6):
        snr, formula = snr_against_osr(n), formula_snr(chain(n, 32), 0.5)
        print(f"n = {n}: {snr.round(1)}  {(snr[-1] - snr[0]) / 2:.1f}  {(2 * n + 1) * 3.01:.1f}  {formula:.1f}")
    print("\nSNR against amplitude:", ", ".join(f"{a}: {snr:.1f} dB" for a, snr in snr_against_amplitude().items()))
    print("\nHighest peak from fT = 0.002 to 0.004, for a constant input of 0.003")
    for feedback, kappa, power in ((False, 1.05, 21), (True, 1.05, 21), (False, 1.05, 18), (False, 1.0, 21)):
        where, height = highest_peak(limit_cycle(feedback, kappa, 1 << power), (0.002, 0.004))
        print(f"feedback {feedback!s:5}  kappa {kappa:<4}  2^{power} samples: {height:4.1f} dB at {where:.5f}")
    print("\n2 % mismatch and zero input: highest in-band peak and in-band noise, without and with the feedback")
    for unit in ("beta", "kappa", 0, 1, 2):
        results = [idle_with_mismatch(feedback, unit) for feedback in (False, True)]
        cells = [f"{highest_peak(spectrum, (0.001, 1 / 64))[1]:5.1f} dB {noise:7.1f} dB" for spectrum, noise in results]
        print(f"{unit!s:6}", "  |".join(cells))
    print("\nThermal floor: analysis {:.1f} dB/Hz, simulation {:.1f} dB/Hz".format(*prototype_thermal_noise()[:2]))


def draw(folder):
    import matplotlib.pyplot as plt

    def show(axes, spectrum, span, label):
        shown = spectrum.within(span).thinned(True, 1200)
        axes.semilogx(shown.frequencies, decibels(shown.values), linewidth=0.7, label=label)

    def finish(axes, title, x_label="Frequency (cycles/sample)", y_label="Power spectral density (dB/Hz)"):
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        axes.grid(color="0.9")
        axes.legend()

    plt.rcParams["font.size"] = 9
    figure, ((sweep, cycle), (mismatch, thermal)) = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
    levels = np.array([-60, -40, -20, -10, -3, 0, 0.5, 1, 1.5, 2, 4, 6])
    for n in range(5, 0, -1):
        tone_test = ToneTest.of(chain(n, 32))
        sweep.plot(levels, [tone_test.snr_at(10 ** (level / 20)) for level in levels], ".-", label=f"n = {n}")
    finish(sweep, "SNR against amplitude, OSR 32", "Amplitude (dB re full scale)", "SNR (dB)")
    sweep.set_ylim(-5, 135)
    sweep.legend(ncols=3, loc="upper left")
    for feedback, label in ((False, "plain chain"), (True, "with extra feedback")):
        show(cycle, limit_cycle(feedback), (0.0015, 0.008), label)
        show(mismatch, idle_with_mismatch(feedback, "beta")[0], (0.001, 0.05), label)
    cycle.set_xticks([0.002, 0.003, 0.004, 0.006], ["0.002", "0.003", "0.004", "0.006"])
    finish(cycle, "Constant input of 0.003")
    finish(mismatch, "Every β 2 % high, zero input")
    *_, simulated, predicted = prototype_thermal_noise()
    thermal.semilogx(simulated.frequencies, decibels(simulated.values), linewidth=0.7, label="noisy simulation")
    thermal.semilogx(simulated.frequencies, decibels(predicted), "k--", linewidth=1, label="thermal noise, analysis")
    thermal.set_ylim(-175, -105)
    finish(thermal, "The prototype's noise", "Frequency (Hz)")
    save(figure, folder / "paper.png")


def save(figure, path):
    """Save the figure with a palette of few colours, which makes the file several times smaller."""
    from PIL import Image

    figure.set_dpi(110)
    figure.canvas.draw()
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB").quantize(96).save(path, optimize=True)


if __name__ == "__main__":
    print_results()
    if len(sys.argv) > 1:
        draw(Path(sys.argv[1]))
