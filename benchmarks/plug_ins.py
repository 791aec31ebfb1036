"""A `Precoder` is measured as it is: our own solvers lose nothing as one, and random beams score low."""

import numpy as np
from common import header, row
from containment import BASE, URBAN

import rsma_link

CHANNELS = {
    "Rayleigh": {"horizon_slots": 8, "drops": 8},
    "urban micro": URBAN
    | {"horizon_slots": 32, "slots": 32, "drops": 32, "link": URBAN["link"] | {"prbs": 8}},
}


def plugged_in(scheme):
    def solver(h, power, error_var, weights):
        return rsma_link.solve_mmf(h, power, 1, error_var, scheme, weights=weights).precoder

    return rsma_link.Precoder(solver)


def random_beams(h, power, error_var, rng):
    beams = rng.normal(size=(*h.T.shape, 2)) @ [1, 1j]
    return beams * np.sqrt(power) / np.linalg.norm(beams)


OWN = {
    "my rsma": plugged_in("rsma"),
    "my sdma": plugged_in("sdma"),
    "random": rsma_link.Precoder(random_beams),
}


def main():
    header(
        "channel", "band", "beams", "RSMA plugged in", "SDMA plugged in", "random, over SDMA", "its own beams"
    )
    plugged, random = [], []
    for name, keys in CHANNELS.items():
        scheduler = {"allocation": ["whole-band", "ofdma"], "beams": ["searched", "as-designed"]}
        scenario = BASE.replace(schemes=["rsma", "sdma"], scheduler=scheduler).replace(**keys)
        summary = rsma_link.run(scenario, schedulers=OWN, progress=False).summary
        for (band, beams), rows in summary.groupby(["scheduler.allocation", "scheduler.beams"]):
            rsma, sdma, my_rsma, my_sdma, chance = rows.window_throughput
            ratios = my_rsma / rsma, my_sdma / sdma, chance / sdma
            row(
                name, band, beams, *(f"{each:.3f}" for each in ratios), f"{rows.own_beams_share.iloc[-1]:.0%}"
            )
            plugged += [min(each, 1 / each) for each in ratios[:2]]
            random += ratios[2:] if beams == "as-designed" else ()
    return [
        ("our solvers as a `Precoder` and built in, the lower over the higher", min(plugged), 0.98),
        ("SDMA over random beams, as designed", 1 / max(random), 1.667),
    ]


if __name__ == "__main__":
    print(main())
