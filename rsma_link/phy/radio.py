"""All that lies between a slot's transport blocks and the users' tries at decoding them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsma_link.phy import abstract
from rsma_link.phy.air import Air, Beams, Gains, add_signal
from rsma_link.phy.combining import Combiner
from rsma_link.phy.elements import PerfectCsi
from rsma_link.phy.layout import PRB_WIDTH, Part, Transmission
from rsma_link.phy.loading import load_phy
from rsma_link.phy.pilots import EstimatedCsi
from rsma_link.phy.receiver import Attempts, Receivers, Reception
from rsma_link.phy.reception import Coded, GenieReception, JointReception, SicReception
from rsma_link.phy.scene import Scene
from rsma_link.phy.settings import LinkSettings

_RECEPTIONS = {"sic": SicReception, "genie": GenieReception, "joint": JointReception}


class Radio:
    """One link's transmitter, air and receivers. A slot is `transmit`, `propagate` and then `receive`."""

    has_bits: bool  # if not, payloads are ignored and decoded bits are empty

    def __init__(self, phy: Any, settings: LinkSettings, csi: PerfectCsi, air: Air) -> None:
        self._phy, self._csi, self._air, self._kind = phy, csi, air, settings.receiver
        self.receivers = Receivers(phy.decode, cancels=settings.receiver == "sic")
        self._has_harq = settings.harq_retransmissions > 0

    def transmit(self, sent: Transmission, payloads: Sequence[np.ndarray]) -> Any:
        """Encode the streams' payloads, one uint8 for each bit."""

    def propagate(self, sent: Transmission, coded: Any, scene: Scene, noise: np.ndarray) -> Reception:
        """What the users hear in this scene, with unit noise [K, elements] in complex64."""
        raise NotImplementedError

    def receive(self, sent: Transmission, heard: Reception) -> Attempts:
        """Every try at decoding that the slot allows."""
        attempts = self.receivers.receive(sent, heard)
        if not self._has_harq:
            self.receivers.forget_all()
        return attempts

    def _noise_on(self, part: Part, noise: np.ndarray, elements: int) -> np.ndarray:
        """A copy [U, its first `elements`]. The noise is white, so the parts simply take it in turn."""
        start = part.start * PRB_WIDTH * self._csi.symbols
        return noise[part.users, start : start + elements]

    def _estimate(
        self, sent: Transmission, part: Part, beams: Beams, noise: np.ndarray, disturbance: np.ndarray | None
    ) -> Gains | None:
        """What the users make of a part's pilots, if it has any."""
        if not isinstance(self._csi, EstimatedCsi):
            return None
        where, noise = (
            self._air.span(part.prbs),
            self._noise_on(part, noise, part.subcarriers * self._csi.symbols),
        )
        return self._csi.estimate(sent.precoder, part, where, beams, noise, disturbance)


class _CodedRadio(Radio):
    """Sends real bits."""

    has_bits = True

    def transmit(self, sent: Transmission, payloads: Sequence[np.ndarray]) -> Coded:
        symbols, by_prbs = list(payloads), {}
        for prbs, streams in sent.layout.by_prbs.items():
            codings = [sent.headers[s].coding for s in streams]
            by_prbs[prbs] = stacked = self._phy.encode(codings, [payloads[s] for s in streams])
            for row, s in enumerate(streams):
                symbols[s] = stacked[row]
        return Coded(payloads, symbols, by_prbs)

    def propagate(self, sent: Transmission, coded: Coded, scene: Scene, noise: np.ndarray) -> SicReception:
        air, layout = self._air, sent.layout
        elements = [self._csi.data_elements(part).numbers for part in layout.parts]
        samples, gains, true_gains = [], [], []
        for number, part in enumerate(layout.parts):
            beams = air.beams(sent.precoder, part, scene.h)
            disturbance = air.disturbance(sent.precoder, part, scene)
            estimated = self._estimate(sent, part, beams, noise, disturbance)
            gains.append(estimated or air.true_gains(beams, part, disturbance))
            if self._kind == "genie":
                true_gains.append(_sampled(elements[number], air.true_gains(beams, part)))

            data = self._csi.data_elements(part)
            samples.append(received := self._noise_on(part, noise, len(data.numbers)))
            if disturbance is not None:  # Gaussian like the noise, so one draw serves for their sum
                received *= np.sqrt(1 + _on(data.numbers, disturbance))
            add_signal(beams, data, coded.on_part(number, layout, elements), received)

        heard = _RECEPTIONS[self._kind](
            self._phy, sent.headers, coded, samples, Combiner(layout, gains, elements)
        )
        if isinstance(heard, GenieReception):
            heard.true_gains = true_gains
        return heard


class _AbstractRadio(Radio):
    """Sends no bits. Of the noise it needs only each user's first sample, and those of any pilots."""

    has_bits = False

    def propagate(
        self, sent: Transmission, coded: None, scene: Scene, noise: np.ndarray
    ) -> abstract.AbstractReception:
        air, layout = self._air, sent.layout
        are_apart = sum(map(len, layout.homes)) == len(layout.homes)  # or else all parts must weigh alike
        gains, elements = [], []
        for part in layout.parts:
            step = abstract.sampling_step(self._csi.symbols, part.subcarriers) if are_apart else 1
            elements.append(self._csi.data_elements(part).numbers[::step])
            beams = air.beams(sent.precoder, part, scene.h)
            disturbance = air.disturbance(sent.precoder, part, scene)
            known = _sampled(elements[-1], air.true_gains(beams, part, disturbance))
            if estimated := self._estimate(sent, part, beams, noise, disturbance):
                known = abstract.with_estimation_error(known, estimated.streams[:, :, ::step], part)
            gains.append(known)
        combiner = Combiner(layout, gains, elements)
        return abstract.AbstractReception(sent.headers, combiner, noise[:, 0].tolist(), self._kind == "genie")


def _on(elements: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Pick resource elements along the last axis, unless it has one value for all."""
    return values if values.shape[-1] == 1 else values.take(elements, -1)


def _sampled(elements: np.ndarray, gains: Gains) -> Gains:
    return Gains(_on(elements, gains.streams), _on(elements, gains.variances))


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
    air = Air(csi.symbols, edges, settings.evm, interpolation)
    return (_CodedRadio if phy.has_bits else _AbstractRadio)(phy, settings, csi, air)
