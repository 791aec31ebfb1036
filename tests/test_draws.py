import numpy as np
import pytest
from scipy import stats
from support import SIGMAS

from rsma_link.draws import complex_normal
from rsma_link.phy.noise import white_noise


@pytest.mark.parametrize("draw", [complex_normal, white_noise])
def test_noise_is_white_circular_and_gaussian_into_its_tail(draw):
    noise = draw(np.random.default_rng(0), (2, 500_000))
    for part in (noise.real, noise.imag):
        assert stats.kstest(part.ravel() * 2**0.5, "norm").pvalue > 1e-5
    far = noise.size * np.exp(-9)
    assert (np.abs(noise) ** 2 > 9).sum() == pytest.approx(far, abs=SIGMAS * far**0.5)
    power = np.abs(noise) ** 2 - 1
    for product in (
        noise[0] ** 2,
        noise[0] * noise[1].conj(),
        noise[0, 1:] * noise[0, :-1].conj(),
        power[0] * noise[1],
    ):
        assert abs(product.mean()) < SIGMAS * product.std() / len(product) ** 0.5


def test_white_noise_is_box_and_mullers_formula():
    count = 100_003
    u, v = np.random.default_rng(0).bit_generator.random_raw(count).view(np.uint32).reshape(2, -1)
    plain = np.sqrt(-np.log((u + 0.5) / 2**32)) * np.exp(2j * np.pi * v / 2**32)
    np.testing.assert_allclose(white_noise(np.random.default_rng(0), (count,)), plain, atol=2e-5)
