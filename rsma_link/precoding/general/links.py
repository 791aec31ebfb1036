"""What the users hear of the beams: equations (1) and (2) of docs/solver.md, for groups and samples."""

import math

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import Lanes, abs2, where
from rsma_link.precoding.general.state import Iterate, Rates, System

_SAMPLES_PER_LOGARITHM = 16  # a product of this many factors 1 + SINR cannot overflow, even at 130 dB


@inner
def power_of(beam: Lanes) -> Lanes:
    """||p||^2."""
    power = 0.0
    for n in range(len(beam)):
        power += abs2(beam[n])
    return power


@inner
def _scale_to_limits(inverse_limits: np.ndarray, beams: Lanes, loads: Lanes) -> None:
    """Scale `beams` [G + 1, N] until they just meet the tightest power limit, and fill in their `loads`."""
    streams, antennas = beams.shape
    total, highest = 0.0, 0.0
    for n in range(antennas):
        power = 0.0
        for j in range(streams):
            power += abs2(beams[j, n])
        total += power
        loads[n] = power * inverse_limits[n] if len(inverse_limits) else power
        highest = max(highest, loads[n])
    loads[antennas] = total
    factor = 1 / max(highest, total)
    for n in range(antennas + 1):
        loads[n] *= factor
    amplitude = math.sqrt(factor)
    for j in range(streams):
        for n in range(antennas):
            beams[j, n] *= amplitude


@inner
def _log1p(x: Lanes) -> Lanes:
    return where(x < 1e-5, x * (1 - 0.5 * x), math.log(1 + x))


@inner
def _decode(signal: Lanes, interference: Lanes, excess: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Multiply 1 + `excess` by 1 + SINR. Returns the new excess, and the two slopes of `Iterate`."""
    received = signal + interference
    inverse = 1 / (received * interference)
    sinr = signal * inverse * received
    return excess + sinr * (1 + excess), interference * inverse, signal * inverse


@inner
def _listen(system: System, x: Iterate, link_rates: Lanes) -> None:
    """Fill in the gains and slopes, and add each link's rate to `link_rates` [2K]."""
    samples, users, antennas = system.h.shape
    beams, common = x.beams, system.audiences[0] > 0
    by_signal, by_interference = x.signal_slopes, x.interference_slopes
    common_power = power_of(beams[0])
    private_power = max(x.loads[antennas] - common_power, 0.0)
    share = 1 / samples
    for k in range(users):
        link = users + k
        own, leak = system.link_streams[link], system.leak[k]
        private_excess, common_excess = 0.0, 0.0
        for m in range(samples):
            h, gains = system.h[m, k], x.gains[k, m]
            interference = 1 + leak * private_power
            for j in range(0 if common else 1, len(beams)):
                gain = 0j
                for n in range(antennas):
                    gain += h[n] * beams[j, n]
                gains[j] = gain
                if j != 0 and j != own:
                    interference += abs2(gain)
            signal = abs2(gains[own])
            private_excess, by_signal[link, m], by_interference[link, m] = _decode(
                signal, interference, private_excess
            )
            if common:
                interference += signal + leak * common_power
                signal = abs2(gains[0])
                common_excess, by_signal[k, m], by_interference[k, m] = _decode(
                    signal, interference, common_excess
                )
            if (m + 1) % _SAMPLES_PER_LOGARITHM == 0 or m + 1 == samples:
                link_rates[link] += share * _log1p(private_excess)
                if common:
                    link_rates[k] += share * _log1p(common_excess)
                private_excess, common_excess = 0.0, 0.0


@inner
def measure_rates(system: System, x: Iterate, link_prices: Lanes, rates: Rates) -> None:
    """Scale the beams to the power limits, and fill in the rates of the links and the streams."""
    for link in range(len(rates.links)):
        rates.links[link] = 0.0
    _scale_to_limits(system.inverse_limits, x.beams, x.loads)
    _listen(system, x, rates.links)
    for j in range(len(rates.streams)):
        rates.streams[j], rates.priced[j] = np.inf, 0.0
    for link, j in enumerate(system.link_streams):
        rates.streams[j] = min(rates.streams[j], rates.links[link])
        rates.priced[j] += link_prices[link] * rates.links[link]
