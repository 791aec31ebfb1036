"""Sionna `Block`s for rate splitting in your own models. docs/blocks.md has an example.

Shapes follow Sionna's: any batch dimensions come first, and a channel is [..., K, Nt] with y = h x.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsma_link.errors import InputError
from rsma_link.phy.interface import Coding
from rsma_link.phy.mcs import MCS_TABLES
from rsma_link.phy.reference import Chain, scrambling_sequence
from rsma_link.phy.transport import transport_format
from rsma_link.precoding.solve import solve_mmf
from rsma_link.sionna_loader import sn, tf

__all__ = ["EGFPPrecoder", "RateSplittingTransmitter", "SICReceiver"]


class EGFPPrecoder(sn.Block):
    """The max-min fair precoder of `solve_mmf`, for unit transmit power. It has no gradient, and no XLA.

    Input:
        h_hat: [..., K, Nt] complex, the channel estimate.
        no: scalar or [..., K], the noise power.
        err_var: scalar or [..., K], the CSIT error variance per antenna.

    Output:
        precoder: [..., Nt, K + 1] complex, with the common beam first.
        common_rates, private_rates: [..., K] in bit/s/Hz.
    """

    def __init__(self, scheme: str = "rsma", method: str = "egfp", precision: str | None = None) -> None:
        super().__init__(precision=precision)
        solve_mmf([[1.0]], 1.0, scheme=scheme, method=method, max_iterations=1)  # refuses a wrong name now
        self._scheme, self._method = scheme, method

    def _solve(self, h_hat: np.ndarray, no: np.ndarray, err_var: np.ndarray) -> list[np.ndarray]:
        found = solve_mmf(h_hat, 1.0, no, err_var, self._scheme, self._method)
        rates = (each.astype(no.dtype) for each in (found.common_rates, found.private_rates))
        return [found.precoder.astype(h_hat.dtype), *rates]

    def call(self, h_hat: Any, no: Any, err_var: Any = 0.0) -> tuple[Any, Any, Any]:
        inputs = [tf.cast(h_hat, self.cdtype), tf.cast(no, self.rdtype), tf.cast(err_var, self.rdtype)]
        outputs = tf.numpy_function(
            self._solve,
            [tf.stop_gradient(x) for x in inputs],
            [self.cdtype, self.rdtype, self.rdtype],
            stateful=False,
        )
        *batch, users, antennas = h_hat.shape
        shapes = [*batch, antennas, users and users + 1], [*batch, users], [*batch, users]
        precoder, common, private = (
            tf.stop_gradient(tf.ensure_shape(*each)) for each in zip(outputs, shapes)
        )
        return precoder, common, private


class _Coder:
    """One stream's chain, on any batch dimensions."""

    def __init__(self, column: int, index: int, table: int, elements: int) -> None:
        if table not in (1, 2, 3, 4) or index not in range(len(MCS_TABLES[table])):
            raise InputError(f"there is no MCS {index!r} in PDSCH table {table!r}")
        stream = Coding(column, transport_format(MCS_TABLES[table][index], elements))
        self.bits = stream.format.payload_bits
        self._elements = elements
        self._chain = Chain(stream.format)
        self._scrambling = scrambling_sequence(
            stream.scrambling_seed, elements * stream.format.mcs.bits_per_symbol
        )

    def encode(self, bits: Any, dtype: Any) -> Any:
        (symbols,) = self._chain.to_symbols(self._scrambling, tf.reshape(bits, [-1, self.bits]))
        return tf.cast(tf.reshape(symbols, tf.concat([tf.shape(bits)[:-1], [self._elements]], 0)), dtype)

    def decode(self, y: Any, gain: Any, variance: Any) -> tuple[Any, Any]:
        """Bits and CRC status, from y [..., elements] and gain and variance [...]."""
        equalised = tf.cast(tf.math.divide_no_nan(y, gain[..., None]), tf.complex64)
        variance = tf.cast(variance / (tf.abs(gain) ** 2 + 1e-20), tf.float32)
        bits, crc_ok = self._chain.to_bits(
            self._scrambling, tf.reshape(equalised, [-1, self._elements]), tf.reshape(variance, [-1, 1])
        )
        batch = tf.shape(y)[:-1]
        return tf.cast(
            tf.reshape(bits[:, : self.bits], tf.concat([batch, [self.bits]], 0)), y.dtype.real_dtype
        ), tf.reshape(crc_ok, batch)


class RateSplittingTransmitter(sn.Block):
    """Splits K users' messages, codes the K + 1 streams as 5G NR transport blocks, and precodes them.

    The first `num_common_bits` of each message go into the common stream, and the other
    `num_private_bits` into the user's own.

    Parameters:
        num_users: K.
        num_symbols: resource elements of each block.
        common_mcs, private_mcs: indices into `mcs_table`, PDSCH table 1, 2, 3 or 4.

    Input:
        bits: [..., K, num_bits] float.
        precoder: [..., Nt, K + 1] complex.

    Output:
        x: [..., Nt, num_symbols] complex.
    """

    def __init__(
        self,
        num_users: int,
        num_symbols: int,
        common_mcs: int,
        private_mcs: int,
        mcs_table: int = 2,
        precision: str | None = None,
    ) -> None:
        super().__init__(precision=precision)
        if num_users < 1 or num_symbols < 48:
            raise InputError(
                f"num_users must be 1 or more and num_symbols 48 or more; got {num_users} and {num_symbols}"
            )
        indices = [common_mcs] + [private_mcs] * num_users
        self._coders: Sequence[_Coder] = [
            _Coder(*each, mcs_table, num_symbols) for each in enumerate(indices)
        ]
        self.num_users = num_users
        self.num_common_bits = self._coders[0].bits // num_users
        self.num_private_bits = self._coders[1].bits
        self.num_bits = self.num_common_bits + self.num_private_bits

    def call(self, bits: Any, precoder: Any) -> Any:
        if tuple(bits.shape[-2:]) != (self.num_users, self.num_bits):
            raise InputError(
                f"bits has shape {bits.shape}; it must be [..., {self.num_users}, {self.num_bits}]"
            )
        messages, (common, *private) = tf.unstack(bits, axis=-2), self._coders
        padding = tf.zeros_like(bits[..., 0, :1]) * tf.zeros(common.bits % self.num_users, bits.dtype)
        heads = tf.concat([*(message[..., : self.num_common_bits] for message in messages), padding], -1)
        tails = (message[..., self.num_common_bits :] for message in messages)
        symbols = [
            coder.encode(payload, self.cdtype) for coder, payload in zip([common, *private], [heads, *tails])
        ]
        return precoder @ tf.stack(symbols, -2)


class SICReceiver(sn.Block):
    """Every user's receiver: decodes the common stream, cancels it if its CRC holds, and decodes its own.

    Input:
        y: [..., K, num_symbols] complex.
        h_eff: [..., K, K + 1] complex, the channel times the precoder as each user knows it.
        no: scalar or [..., K], the noise power.

    Output:
        bits: [..., K, num_bits] float, each user's message.
        common_ok, private_ok: [..., K] bool, whether each part's CRC held.
    """

    def __init__(self, transmitter: RateSplittingTransmitter, precision: str | None = None) -> None:
        super().__init__(precision=precision or transmitter.precision)
        self._coders, self._share = transmitter._coders, transmitter.num_common_bits

    def call(self, y: Any, h_eff: Any, no: Any) -> tuple[Any, Any, Any]:
        (common, *private), power = self._coders, tf.abs(h_eff) ** 2
        others = tf.reduce_sum(power[..., 1:] * (1 - tf.eye(len(private), dtype=self.rdtype)), -1) + no
        heads, common_ok = common.decode(y, h_eff[..., 0], others + tf.linalg.diag_part(power[..., 1:]))
        rest = tf.where(common_ok[..., None], y - h_eff[..., :1] * common.encode(heads, self.cdtype), y)
        others += tf.where(common_ok, tf.zeros_like(others), power[..., 0])
        messages, private_ok = [], []
        for k, coder in enumerate(private):
            tail, crc_ok = coder.decode(rest[..., k, :], h_eff[..., k, k + 1], others[..., k])
            messages.append(tf.concat([heads[..., k, k * self._share : (k + 1) * self._share], tail], -1))
            private_ok.append(crc_ok)
        return tf.stack(messages, -2), common_ok, tf.stack(private_ok, -1)
