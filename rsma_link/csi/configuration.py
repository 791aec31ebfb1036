"""Which of NR's codebooks a scenario asks for, and what the standard does not allow."""

from collections.abc import Iterator

from rsma_link.channel.csit_settings import CsitSettings
from rsma_link.channel.settings import ChannelSettings
from rsma_link.csi.codebooks.etype2 import COMBINATIONS, EType2
from rsma_link.csi.codebooks.panel import PANELS, Panel
from rsma_link.csi.codebooks.search import Codebook
from rsma_link.csi.codebooks.type1 import Type1

_MAX_BANDS = 19
_PANEL_FAMILIES = "cdl", "cell"  # any other array is taken as one row, with a polarisation in each half


def standard_subband_prbs(prbs: int) -> int:
    """The narrowest sub-bands that TS 38.214, table 5.2.1.4-2, allows in a band of this size."""
    return 4 if prbs <= 72 else 8 if prbs <= 144 else 16


def make_codebook(csit: CsitSettings, channel: ChannelSettings, antennas: int, bands: int) -> Codebook:
    panel = _panel(channel, antennas)
    if csit.model == "type1":
        return Type1(panel)
    default = 6 if antennas > 4 else 2  # the finest that these ports allow
    return EType2(panel, bands, COMBINATIONS[csit.parameter_combination or default])


def codebook_conflicts(
    csit: CsitSettings, channel: ChannelSettings, antennas: int, prbs: int, subband_prbs: int
) -> Iterator[str]:
    """Why these settings give no report of the standard, each with the nearest that does."""
    if not csit.has_nr_codebook:
        return
    model = f'csit.model = "{csit.model}"'
    yield from _panel_conflicts(model, channel, antennas, least_ports=2 if csit.model == "type1" else 4)
    if csit.model == "etype2" and antennas == 4 and (csit.parameter_combination or 0) > 2:
        yield "csit.parameter_combination over 2 needs 8 antennas or more; with 4, set it to 2"
    if channel.model != "rayleigh" and prbs > _MAX_BANDS * subband_prbs:
        yield (
            f"{model} reports on at most {_MAX_BANDS} sub-bands, so link.prbs = {prbs} needs wider ones; "
            f"set scheduler.subband_prbs = {standard_subband_prbs(prbs)}"
        )


def _panel(channel: ChannelSettings, antennas: int) -> Panel:
    rows = channel.array_rows if channel.family in _PANEL_FAMILIES else 1
    return Panel(antennas // (2 * rows), rows)


def _panel_conflicts(model: str, channel: ChannelSettings, antennas: int, least_ports: int) -> Iterator[str]:
    has_panel, rows = channel.family in _PANEL_FAMILIES, _panel(channel, antennas).rows
    allowed = [each for each in PANELS if each.ports >= least_ports and (has_panel or each.rows == 1)]
    nearest = min(allowed, key=lambda each: (abs(each.ports - antennas), abs(each.rows - rows)))
    remedies = {
        f"system.antennas = {nearest.ports}": nearest.ports != antennas,
        f"channel.array_rows = {nearest.rows}": nearest.rows != rows,
        'channel.polarization = "dual"': has_panel and channel.polarization != "dual",
    }
    if any(remedies.values()):
        *fewer, most = sorted({each.ports for each in allowed})
        yield (
            f"{model} has no codebook for this array of {antennas} antennas. It needs two polarisations, "
            f"{', '.join(map(str, fewer))} or {most} antennas, and one of the standard's shapes; the nearest "
            f"has {' and '.join(filter(remedies.get, remedies))}"
        )
