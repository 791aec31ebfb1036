"""All that lies between a slot's transport blocks and the users' tries at decoding them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsma_link.phy import abstract
from rsma_link.phy.air import Air, DataElements, Gains, PerfectCsi, through_flat_slot
from rsma_link.phy.fast.codec import FastPhy, encode_batch
from rsma_link.phy.fast.plans import Batch
from rsma_link.phy.fast.sic import sic_arrivals
from rsma_link.phy.interface import NO_BITS
from rsma_link.phy.layout import Transmission
from rsma_link.phy.loading import load_phy
from rsma_link.phy.pilots import EstimatedCsi
from rsma_link.phy.receiver import Attempt, Receivers
from rsma_link.phy.reception import Coded, GenieReception, JointReception, SicReception
from rsma_link.phy.settings import LinkSettings
from rsma_link.phy.transport import most_code_blocks


class Radio:
    """One link's transmitter, air and receivers. A slot is `transmit`, `propagate` and then `receive`."""

    has_bits: bool  # if not, payloads are ignored and decoded bits are empty

    def __init__(self, phy: Any, settings: LinkSettings, csi: PerfectCsi, air: Air) -> None:
        self._phy, self._csi, self._air, self._kind = phy, csi, air, settings.receiver
        self.receivers = Receivers(phy.decode, cancels=settings.receiver == "sic")
        self._has_harq, self._elements = settings.harq_retransmissions > 0, csi.elements(0)
        self._is_ideal = not (settings.evm or isinstance(csi, EstimatedCsi))  # so a flat slot takes one call

    def transmit(self, sent: Transmission, payloads: Sequence[np.ndarray]) -> Any:
        """Encode the payloads of the streams that are on, one uint8 for each bit."""

    def propagate(self, sent: Transmission, coded: Any, h: np.ndarray, noise: np.ndarray) -> Any:
        """What the users hear through the channel h of `Air`, with unit noise [K, elements]."""

    def receive(self, sent: Transmission, heard: Any) -> list[Attempt]:
        """Every try at decoding that the slot allows."""
        attempts = self.receivers.receive(sent, heard) if heard else []
        if not self._has_harq:
            self.receivers.forget_all()
        return attempts


class _CodedRadio(Radio):
    """Sends real bits."""

    has_bits = True

    def transmit(self, sent: Transmission, payloads: Sequence[np.ndarray]) -> Coded | None:
        if not payloads:
            return None
        symbols = self._phy.encode([header.stream for header in sent.headers], payloads)
        return Coded(sent.layout.columns, payloads, symbols)

    def propagate(
        self, sent: Transmission, coded: Coded | None, h: np.ndarray, noise: np.ndarray
    ) -> SicReception | None:
        if not coded:
            return None
        data, noise = self._csi.data_elements(len(coded.columns)), np.ascontiguousarray(noise, np.complex64)
        if coded.symbols.shape[1] != len(data.numbers) or noise.shape != (len(h), self._elements):
            raise ValueError(f"symbols {coded.symbols.shape} and noise {noise.shape} do not fit the slot")
        if self._is_ideal and h.shape[1:3] == (1, 1):
            heard = through_flat_slot(sent, h, coded.symbols, noise)
        else:
            heard = self._through_air(sent, h, data, coded.symbols, noise)

        if self._kind == "genie":
            true_gains = _on(data.numbers, self._air.true_gains(self._air.beams(sent, h)).streams)
            return GenieReception(self._phy, coded, *heard, true_gains=true_gains)
        return (JointReception if self._kind == "joint" else SicReception)(self._phy, coded, *heard)

    def _through_air(
        self, sent: Transmission, h: np.ndarray, data: DataElements, symbols: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The samples on the `data` elements, and the fields of the `Gains` that the users know there."""
        beams, distortion = self._air.beams(sent, h), self._air.distortion(sent, h)
        if isinstance(self._csi, EstimatedCsi):
            gains = self._csi.estimate(sent, beams, noise, distortion)
        else:
            gains = self._air.true_gains(beams, distortion)
        if distortion is not None:  # Gaussian like the noise, so one draw serves for their sum
            noise = noise[:, : len(data.numbers)] * np.sqrt(1 + _on(data.numbers, distortion))
        return self._air.propagate(beams, data, symbols, noise), *gains


class _CompiledRadio(_CodedRadio):
    """The same for the fast PHY with SIC and without HARQ. All of a slot's receivers then run in one call."""

    def transmit(self, sent: Transmission, payloads: Sequence[np.ndarray]) -> Coded | None:
        if not payloads:
            return None
        batch = Batch([header.stream for header in sent.headers], payloads)
        return Coded(sent.layout.columns, payloads, encode_batch(batch), batch)

    def receive(self, sent: Transmission, heard: SicReception | None) -> list[Attempt]:
        if not heard:
            return []
        arrivals = sic_arrivals(heard, sent.layout.roles, self._phy.limits)
        if arrivals is None:  # a CRC has held by chance, so there are wrong bits to follow
            return super().receive(sent, heard)
        return _first_tries(sent, heard.coded.payloads, arrivals)


class _AbstractRadio(Radio):
    """Sends no bits. Of the noise it needs only each user's first sample, and those of any pilots."""

    has_bits = False

    def __init__(self, phy: Any, settings: LinkSettings, csi: PerfectCsi, air: Air) -> None:
        super().__init__(phy, settings, csi, air)
        self._step = abstract.sampling_step(*csi.shape)
        self._heard: abstract.AbstractReception | None = None

    def propagate(
        self, sent: Transmission, coded: None, h: np.ndarray, noise: np.ndarray
    ) -> abstract.AbstractReception | None:
        if not sent.headers:
            return None
        if self._has_harq or not self._heard:  # or else nobody keeps the last slot's, and it can serve again
            code_blocks = most_code_blocks(self._elements)
            self._heard = abstract.AbstractReception(len(h), code_blocks, self._kind == "genie")
        noise = np.ascontiguousarray(noise, np.complex64)
        if self._is_ideal and h.shape[1:3] == (1, 1):
            self._heard.judge_flat_slot(sent, h, noise)
        else:
            self._heard.judge(sent, self._sampled_gains(sent, h, noise), noise)
        return self._heard

    def receive(self, sent: Transmission, heard: abstract.AbstractReception | None) -> list[Attempt]:
        if self._has_harq or not heard:
            return super().receive(sent, heard)
        return _first_tries(sent, [NO_BITS] * len(sent.headers), heard.arrivals)

    def _sampled_gains(self, sent: Transmission, h: np.ndarray, noise: np.ndarray) -> Gains:
        """On the elements that stand for all."""
        beams, distortion = self._air.beams(sent, h), self._air.distortion(sent, h)
        gains = self._air.true_gains(beams, distortion)
        if gains.streams.shape[2] > 1:
            sampled = self._csi.data_elements(beams.gains.shape[1]).numbers[:: self._step]
            gains = Gains(_on(sampled, gains.streams), _on(sampled, gains.variances))
        if isinstance(self._csi, EstimatedCsi):
            estimates = self._csi.estimate(sent, beams, noise, distortion).streams[:, :, :: self._step]
            gains = abstract.with_estimation_error(gains, estimates)
        return gains


def _first_tries(sent: Transmission, payloads: Sequence[np.ndarray], arrivals: np.ndarray) -> list[Attempt]:
    """The attempts where every block is sent once, and `arrivals` [K, 2] says which come through intact."""
    headers, arrived, attempts = sent.headers, arrivals.tolist(), []
    for user, role, s in sent.layout.tries:
        crc_ok = arrived[user][role]
        attempts.append((user, headers[s].number, payloads[s] if crc_ok else NO_BITS, crc_ok))
    return attempts


def _on(elements: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Pick resource elements along the last axis, unless it has one value for all."""
    return values if values.shape[-1] == 1 else values.take(elements, -1)


def make_radio(
    settings: LinkSettings,
    csi: PerfectCsi,
    edges: np.ndarray,
    whole_blocks: bool = False,
    interpolation: np.ndarray | None = None,
) -> Radio:
    """The radio of one link. `edges` and `interpolation` are those of `Air`.

    With `whole_blocks`, the decoded bits are the decoder's best guess even where the CRC fails.
    """
    phy = load_phy(settings.phy, settings.decoder_iterations, whole_blocks)
    air = Air(csi.shape[0], edges, settings.evm, interpolation)
    is_usual = settings.receiver == "sic" and not (settings.harq_retransmissions or whole_blocks)
    if is_usual and isinstance(phy, FastPhy):
        return _CompiledRadio(phy, settings, csi, air)
    return (_CodedRadio if phy.has_bits else _AbstractRadio)(phy, settings, csi, air)
