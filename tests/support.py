"""Helpers for the tests, written without the package's own formulas."""

import numpy as np

from rsma_link.phy.grant import Grant
from rsma_link.phy.interface import Stream
from rsma_link.phy.transport import transport_format

SIGMAS = 4.5  # statistical tests allow this many standard errors


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def bits(rng, count):
    return rng.integers(0, 2, count, dtype=np.uint8)


def paper_rates(h, precoder, noise, error_cov):
    """The paper's lower bounds in bit/s/Hz, user by user. Its h_k is the conjugate of our row."""
    common, private = [], []
    for k, row in enumerate(h):
        gain = [abs(row @ beam) ** 2 for beam in precoder.T]
        leak = [(beam.conj() @ error_cov[k] @ beam).real for beam in precoder.T]
        others = sum(each for j, each in enumerate(gain[1:]) if j != k)
        common.append(np.log2(1 + gain[0] / (sum(gain[1:]) + sum(leak) + noise[k])))
        private.append(np.log2(1 + gain[k + 1] / (others + sum(leak[1:]) + noise[k])))
    return np.array(common), np.array(private)


def make_grant(precoder, common_mcs, private_mcs, shares=None, elements=288):
    """A grant with the common payload split evenly, unless `shares` gives all but the last user's."""
    streams = [
        mcs and Stream(i, transport_format(mcs, elements)) for i, mcs in enumerate([common_mcs, *private_mcs])
    ]
    total, users = streams[0].format.payload_bits if common_mcs else 0, len(private_mcs)
    shares = shares or [total // users] * (users - 1)
    return Grant(
        np.asarray(precoder, complex), streams[0], tuple(streams[1:]), (*shares, total - sum(shares))
    )


def covariances(rng, users, antennas):
    """Error covariances that are far from isotropic."""
    roots = normal(rng, users, antennas, antennas) * 0.3 ** np.arange(antennas)
    return roots @ roots.conj().mT
