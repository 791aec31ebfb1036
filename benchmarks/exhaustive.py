"""The scheduler at a horizon of 1 against the exhaustive search in search/, on the same estimates.

The link meets each estimate many times, with new errors, so that both figures are means given the estimates.
"""

import numpy as np
from common import header, row, use_one_core
from search.blocks import blocks_up_to
from search.parts import Channel
from search.slots import Slot

import rsma_link

CASES = ((2, 2, 20, 0.1), (3, 4, 15, 0.05), (4, 4, 10, 0.1), (4, 4, 20, 0.1))  # K, Nt, SNR in dB, kappa
SCHEMES, ALLOCATIONS = ("oma", "sdma", "rsma"), ("whole-band", "ofdma")
PRBS, ESTIMATES, REPEATS = 12, 30, 150


def gaussian(rng: np.random.Generator, variance: float, *shape: int) -> np.ndarray:
    return rng.normal(size=(*shape, 2)) @ [1, 1j] * np.sqrt(variance / 2)


def searched(estimates: np.ndarray, snr_db: float, kappa: float, rng: np.random.Generator) -> dict:
    """The worst user's bit/s/Hz, by allocation and scheme."""
    blocks = blocks_up_to(PRBS)
    slots = [Slot(Channel(each, kappa, 10 ** (snr_db / 10), rng), blocks) for each in estimates]
    return {
        (allocation, scheme): np.mean(
            [slot.worst_bits(slot.best_plan(scheme, allocation == "ofdma")) / (144 * PRBS) for slot in slots]
        )
        for allocation in ALLOCATIONS
        for scheme in SCHEMES
    }


def scheduled(estimates: np.ndarray, snr_db: float, kappa: float, rng: np.random.Generator) -> dict:
    """The same, as the link delivers it. The warm-up meets every estimate once."""
    known = np.tile(estimates, (REPEATS + 1, 1, 1))
    scenario = rsma_link.Scenario(
        schemes=SCHEMES,
        drops=1,
        slots=REPEATS * len(estimates),
        warmup_slots=len(estimates),
        horizon_slots=1,
        system={"snr_db": snr_db},
        channel={
            "array": known + gaussian(rng, kappa, *known.shape),
            "axes": "slot,user,antenna",
            "normalize": False,
        },
        csit={"array": known},
        scheduler={"allocation": list(ALLOCATIONS)},
        link={"phy": "abstract", "prbs": PRBS},
    )
    summary = rsma_link.run(scenario, workers=1, progress=False).summary
    return summary.set_index(["scheduler.allocation", "scheme"]).window_throughput.to_dict()


def main() -> list[tuple[str, float, float]]:
    use_one_core()
    header(
        "K, Nt, SNR, kappa", "scheme", "whole band: search", "scheduler", "shared band: search", "scheduler"
    )
    ratios = {allocation: [] for allocation in ALLOCATIONS}
    for users, antennas, snr_db, kappa in CASES:
        rng = np.random.default_rng(0)
        estimates = gaussian(rng, 1 - kappa, ESTIMATES, users, antennas)
        best, ours = (each(estimates, snr_db, kappa, rng) for each in (searched, scheduled))
        for scheme in SCHEMES:
            cells = []
            for allocation in ALLOCATIONS:
                key = allocation, scheme
                if best[key]:  # on the whole band, OMA leaves all but one user with nothing
                    ratios[allocation].append(ours[key] / best[key])
                cells += [
                    f"{best[key]:.3f}",
                    f"{ours[key]:.3f}" + (f" ({ours[key] / best[key]:.3f})" if best[key] else ""),
                ]
            row(f"{users}, {antennas}, {snr_db} dB, {kappa}", scheme.upper(), *cells)
    return [(f'the weakest "{each}" cell, over the search', min(ratios[each]), 0.9) for each in ALLOCATIONS]


if __name__ == "__main__":
    main()
