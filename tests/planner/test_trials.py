import numpy as np

import cbgen


def test_the_reported_snr_hardly_depends_on_the_course_of_the_chaotic_loop():
    """The records that size these cores scatter by over 1 dB."""
    cores = [cbgen.design_core(cbgen.chain(3, 16, gamma=10 / 21.5 * (1 - step * 1e-10))) for step in range(8)]
    for snrs in ([core.accuracy.reference_snr for core in cores], [core.accuracy.core_snr for core in cores]):
        assert 0 < np.ptp(snrs) < 0.4
