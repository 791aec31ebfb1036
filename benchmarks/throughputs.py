"""That the speed has cost no throughput: the studies of `link` and `ofdm`, over more drops than those time.

The two versions draw different channels from a seed. Wideband drops differ so much from each other that this
would hide a loss of 5%, so there the baseline is given our rays. Estimates and noise remain its own.
"""

from unittest import mock

import numpy as np
from common import ROOT, baseline_tree, header, process_of, row
from link import CASES, FLAT
from ofdm import SHARED, STUDIES

AT_20_DB = FLAT | {"system.snr_db": 20}
KEYS = {name: AT_20_DB | changes for name, changes, _ in CASES}
KEYS |= {name: SHARED | keys for name, keys in STUDIES.items()}
DROPS = 48


def throughputs(keys):
    """[schemes, 2] the worst user's throughput in one drop, and the sum."""
    import rsma_link

    summary = rsma_link.run(rsma_link.Scenario(**keys), workers=1, progress=False).summary
    return summary[["min_throughput", "sum_throughput"]].to_numpy()


def ours(keys):
    """`throughputs`, and the drop's rays if it has any: their amplitudes, Doppler shifts and delays."""
    from rsma_link.channel.tr38901 import coefficients
    from rsma_link.simulation.realisation import Realisation

    with (
        mock.patch.object(coefficients, "Rays", wraps=coefficients.Rays) as make_rays,
        mock.patch.object(Realisation, "medium", autospec=True, side_effect=Realisation.medium) as medium,
    ):
        found = throughputs(keys)
    if not make_rays.called:
        return found, None
    _, amplitudes, doppler_hz, delays = make_rays.call_args.args
    gain = medium.call_args.args[0].fading.gain
    scale = np.sqrt(gain / (np.abs(amplitudes) ** 2).sum((1, 2)).mean(1))
    return found, (amplitudes * scale[:, None, None, None], doppler_hz, delays)


def the_baselines(keys, rays):
    """`throughputs` in the baseline's package, on those rays."""
    from rsma_link.channel import sionna_models

    if rays is None:
        return throughputs(keys)
    amplitudes, doppler_hz, delays = rays

    def sample(times):
        gains = np.exp(2j * np.pi * doppler_hz[:, :, None] * times[:, None]) @ amplitudes
        return gains.swapaxes(1, 2).astype(np.complex64), delays

    def draw_fading(settings, users, antennas, grid, link_budget, rng):
        return sionna_models.in_pieces(sample, grid, settings.doppler_hz, users * antennas)

    with mock.patch.object(sionna_models, "draw_fading", draw_fading):
        return throughputs(keys)


def main():
    header("study", "scheme", "worst user: baseline", "now", "change", "sum: baseline", "now", "change")
    highest_ratios = []
    with process_of(baseline_tree()) as old, process_of(ROOT) as new:
        for name, keys in KEYS.items():
            drops = []
            for seed in range(DROPS):
                of_drop = keys | {"drops": 1, "seed": seed}
                now, rays = new.submit(ours, of_drop).result()
                drops.append((old.submit(the_baselines, of_drop, rays).result(), now))
            before, now = np.swapaxes(drops, 0, 1)  # [drops, schemes, 2]
            ratios = now.mean(0) / before.mean(0)
            half_widths = 2 * (now - ratios * before).std(0, ddof=1) / np.sqrt(DROPS) / before.mean(0)
            for index, scheme in enumerate(("RSMA", "SDMA")):
                cells = []
                for figure in ((index, 0), (index, 1)):
                    change = f"{ratios[figure] - 1:+.1%} ± {half_widths[figure]:.1%}"
                    cells += [f"{before.mean(0)[figure]:.2f}", f"{now.mean(0)[figure]:.2f}", change]
                row(name, scheme, *cells)
            highest_ratios.append(ratios + half_widths)
    return [("throughput plus its sampling error, over the baseline's, at least", np.min(highest_ratios), 1)]
