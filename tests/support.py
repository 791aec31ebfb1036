"""Helpers for the tests, written without the package's own formulas."""

import contextlib
import dataclasses
import os
import signal
import socket
import subprocess
import sys
from unittest import mock

import numpy as np

from rsma_link import Cell, Scenario, run
from rsma_link.phy.elements import PerfectCsi
from rsma_link.phy.loading import load_phy
from rsma_link.phy.mcs import MCS_TABLES
from rsma_link.phy.scene import Scene
from rsma_link.phy.settings import LinkSettings
from rsma_link.simulation.door import Door
from rsma_link.simulation.drop import Job, run_drop
from rsma_link.simulation.link import Link
from rsma_link.simulation.medium import Medium
from rsma_link.simulation.settings import Point

SIGMAS = 4.5  # statistical tests allow this many standard errors


def assert_mean(samples, expected):
    differences = np.asarray(samples, float) - expected
    assert abs(differences.mean()) <= SIGMAS * differences.std() / np.sqrt(differences.size)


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


def make_cell(users, antennas, power=100.0, bands=1, elements=1728, table=2):
    return Cell(
        users,
        antennas,
        power,
        np.full(bands, 1 / bands),
        MCS_TABLES[table],
        elements,
        np.random.default_rng(0),
    )


def simulate(schedulers=None, **keys):
    """A small run in this process, as tables indexed by scheme."""
    scenario = Scenario(drops=4, slots=100).replace(**keys)
    results = run(scenario, schedulers=schedulers, workers=1, progress=False)
    return results.summary.set_index("scheme"), results.users.set_index("scheme")


def outcomes(schemes, drop=0, **keys):
    """One short drop's raw outcome for each of these schemes, by name."""
    point = Scenario(**{"slots": 23, "warmup_slots": 5, "link.phy": "abstract"} | keys)._grid[0]
    return run_drop(Job([point.settings], schemes, point.source, drop)).outcomes[0]


def from_file(folder, h, axes="slot,user,antenna"):
    np.save(folder / "h.npy", h)
    return {"model": "file", "path": folder / "h.npy", "axes": axes}


class Fixed:
    """A scheduler that grants the same in every slot, and keeps its feedback."""

    def __init__(self, grant):
        self.grant, self.heard = grant, []

    def schedule(self, csit):
        return self.grant

    def learn(self, feedback):
        self.heard.append(feedback)


class Bench:
    """One link on a given channel, with a tap on its PHY that may alter what the decoder returns."""

    def __init__(self, grant, alter=lambda block, decoded: decoded, arrivals=None, groups=None, **settings):
        self.settings = LinkSettings(**{"prbs": 2} | settings)
        antennas, streams = np.shape(grant.precoder)
        self.scheduler, self.alter, self.decoded, self.encoded = Fixed(grant), alter, [], []
        self.phy, self.rng, self.slot = load_phy(self.settings.phy), np.random.default_rng(0), 0
        self.has_bits, subcarriers = self.phy.has_bits, 12 * self.settings.prbs
        self.cell = make_cell(streams - 1, antennas, 1e9, table="all")
        self.cell = dataclasses.replace(self.cell, groups=groups, prbs=self.settings.prbs)
        with mock.patch("rsma_link.phy.radio.load_phy", lambda *arguments: self):
            medium = Medium(np.array([0, subcarriers]), PerfectCsi(12))
            self.link = Link(Point(link=self.settings), self.cell, medium, arrivals, np.random.default_rng(1))
        self.link.begin_slot()
        self.tally = self.link.counter.tally

    def encode(self, streams, payloads):
        self.encoded.append((streams, payloads, self.phy.encode(streams, payloads)))
        return self.encoded[-1][2]

    def decode(self, blocks):
        results = [self.alter(block, decoded) for block, decoded in zip(blocks, self.phy.decode(blocks))]
        self.decoded += [(list(block), decoded) for block, decoded in zip(blocks, results)]
        return results

    def step(self, h):
        """One slot on h [K, Nt]. Returns the latest feedback."""
        noise = normal(self.rng, len(h), self.settings.elements).astype(np.complex64)
        door, scene = Door(self.cell), Scene(np.asarray(h, complex)[:, None, None])
        on_air = self.link.transmit(self.slot, door.admit(self.scheduler.grant))
        attempts = self.link.receive(on_air, self.link.propagate(on_air, scene, noise))
        if report := self.link.report(on_air, attempts, scene):
            self.scheduler.learn(door.feedback(report))
        self.slot += 1
        self.link.begin_slot()
        return self.scheduler.heard[-1] if self.scheduler.heard else None


def covariances(rng, users, antennas):
    """Error covariances that are far from isotropic."""
    roots = normal(rng, users, antennas, antennas) * 0.3 ** np.arange(antennas)
    return roots @ roots.conj().mT


@contextlib.contextmanager
def process(*arguments, **options):
    """A process of ours, in a group of its own that is ended afterwards."""
    with subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)], start_new_session=True, **options
    ) as started:
        try:
            yield started
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(started.pid, signal.SIGKILL)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
