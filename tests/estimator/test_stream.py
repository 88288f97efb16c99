import numpy as np
import pytest
import references

import cbgen
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.topologies import chain
from cbgen.base.arrays import unpack, word_type
from cbgen.base.errors import CbgenError
from cbgen.estimator.estimator_reference import reference_for
from cbgen.estimator.stream import estimate_blocks, estimate_words

MODES = [{}, {"decimate": 7}, {"decimate": 37}, {"decimate": 16, "post_filter": True}, {"interpolate": 3}]


@pytest.mark.parametrize("name", references.NAMES)
@pytest.mark.parametrize("decimation", [1, 5])
def test_matches_the_independent_estimates(name, decimation):
    estimate = estimate_words(reference_for(references.system(name), decimate=decimation), references.controls(name))
    np.testing.assert_allclose(estimate, references.estimate(name)[::decimation], rtol=0, atol=1e-11)


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_no_bit_depends_on_the_block_size(mode):
    reference = reference_for(chain(5, 40), **mode)
    words = references.controls("paper_n5")[:1501]
    for block in (1, 100, 1500):
        blocks = np.concatenate(list(estimate_blocks(reference, words, block)))
        assert np.array_equal(blocks, estimate_words(reference, words))


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("bits", [1, 5, 16])
def test_equals_the_impulse_response_for_any_word_size(mode, bits):
    reference = reference_for(chain(2, 40, bits=bits), **mode)
    reach, step = reference.reach, reference.decimation
    words = np.random.default_rng(0).integers(0, 4**bits, 2 * reach + 200).astype(word_type(2 * bits))
    estimate, signs = estimate_words(reference, words), unpack(words, 2 * bits)
    assert estimate.shape == (-(-len(words) // step), reference.channels)
    for row in (reach // step + 1, reach // step + 2):
        window = signs[row * step - reach : row * step + reach + 1][::-1]
        np.testing.assert_allclose(estimate[row], np.einsum("lcj,lj->c", reference.response, window), atol=1e-12)


def test_interpolation_follows_the_input_between_the_ticks():
    system = chain(5, 32)
    words = simulate(system, 4000, Sine(0.002, 0.9)).words
    estimate = estimate_words(reference_for(system, interpolate=4), words).ravel()
    error = estimate - 0.9 * np.sin(2 * np.pi * 0.002 * np.arange(16_000) / 4)
    assert np.abs(error[6000:10_000]).max() < 1e-4  # a quarter of a tick out of place would be 3e-3


@pytest.mark.parametrize("samples", [0, 1, 17])
def test_records_shorter_than_the_filter(samples):
    reference = reference_for(chain(3, 16), decimate=16, post_filter=True)
    assert estimate_words(reference, np.ones(samples, np.uint8)).shape == (-(-samples // 16), 1)


@pytest.mark.parametrize("name", ["paper_n5", "bandpass_n6_l2"])
def test_the_one_call_form(name):
    system, words = references.system(name), references.controls(name)
    known = np.load(references.folder(name) / "estimate.npy")
    np.testing.assert_allclose(cbgen.estimate(system, words, interpolate=2)[::2], known, atol=1e-11, strict=True)
    for bad in (unpack(words, system.controls), words | 64, [-1, 1]):
        with pytest.raises(CbgenError, match="one integer"):
            cbgen.estimate(system, bad)
