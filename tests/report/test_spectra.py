import numpy as np
import pytest

from cbgen import chain
from cbgen.analysis.density import Density
from cbgen.analysis.metrics import measure
from cbgen.report.plots import drawn
from cbgen.report.settings import Settings
from cbgen.report.spectra import estimate_spectrum
from cbgen.report.study import Study


@pytest.mark.parametrize("scale", [1, 0.1])
def test_levels_are_relative_to_full_scale_and_harmonics_fold(scale):
    system, ticks = chain(3, 4), np.arange(1 << 14)
    study = Study(system.replace(B=system.B / scale), Settings())
    noise = np.random.default_rng(0).normal(0, 1e-4, len(ticks))
    record = study.dbfs_amplitude * (
        np.sin(2 * np.pi * 0.1103 * ticks) + 1e-2 * np.sin(2 * np.pi * 0.7721 * ticks) + noise
    )
    assert study.dbfs_amplitude == pytest.approx(scale, rel=0.01)
    figure = estimate_spectrum(study, "", {"u": record}, 1, system.band, measure(record, 1, system.band))
    marked = {it.order: (it.x, it.y) for it in figure.harmonics}
    assert (marked[1][1], marked[7][1]) == pytest.approx((0, -40), abs=0.02)
    assert marked[7][0] == pytest.approx(1 - 0.7721, abs=3e-4)
    bandwidth = float(figure.caption.split("bandwidth is ")[1].split()[0])
    curve = figure.series["u"]
    assert np.median(curve.y) == pytest.approx(10 * np.log10(1e-8 / 0.5 * bandwidth / 0.5), abs=0.5)


def test_a_noise_density_is_relative_to_full_scale():
    study = Study(chain(3, 4).in_units(1 / 2.5), Settings())
    curve = study.curve(Density(np.linspace(0, 0.5, 1000), np.full(1000, 2.5**2 / 2 * 1e-9)))
    assert curve.y == pytest.approx(-90)


def test_only_harmonics_above_the_noise_get_a_label_and_those_on_one_point_share_it():
    system, ticks = chain(3, 4), np.arange(1 << 14)
    record = sum(1e-3 ** (order > 1) * np.sin(2 * np.pi * 0.0771 * order * ticks) for order in (1, 3, 4, 9))
    record += np.random.default_rng(0).normal(0, 1e-4, len(ticks))
    figure = estimate_spectrum(Study(system, Settings()), "", {"u": record}, 1, (0, 0.5), measure(record, 1, (0, 0.5)))
    with drawn(figure) as canvas:
        assert [it.get_text() for it in canvas.axes[0].texts] == ["1", "3", "4,9"]


@pytest.mark.parametrize("periods", [2.6, 6.1, 10.2, 12.3, 14.4, 30.5, 8189.3])
def test_a_tone_stands_at_its_level_however_few_its_periods(periods):
    system, ticks = chain(3, 4), np.arange(1 << 14)
    tone, noise = periods / len(ticks), np.random.default_rng(0).normal(0, 1e-4, len(ticks))
    record = 0.5 * np.sin(2 * np.pi * tone * ticks) + 0.1 + noise
    figure = estimate_spectrum(Study(system, Settings()), "", {"u": record}, 1, (0, 0.5), measure(record, 1, (0, 0.5)))
    curve, mark = figure.series["u"], figure.harmonics[0]
    assert (mark.order, mark.x, mark.y) == (1, pytest.approx(tone, rel=1e-4), pytest.approx(-6.02, abs=0.1))
    assert (curve.x[np.argmax(curve.y)], curve.y.max()) == (mark.x, mark.y)
    assert np.sort(curve.y)[-2] < -60
