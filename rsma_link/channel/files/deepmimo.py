"""DeepMIMO's frequency responses, whose power is divided by the size of its FFT."""

import re

import numpy as np

from rsma_link.channel.files.catalogue import Catalogue

_CHANNEL = re.compile(r"(.*\.)?user(\{\d+\})?\.channel")
_FFT_SIZE = re.compile(r"(.*[./])?(num_ofdm|ofdm[./]subcarriers)", re.IGNORECASE)


def stated_fft_size(catalogue: Catalogue, name: str) -> int | None:
    """That of the generator's parameters, if the file has them and `name` is the generator's own output."""
    if not _CHANNEL.fullmatch(name.replace("/", ".")):
        return None
    parameters = (entry for each, entry in catalogue.arrays.items() if _FFT_SIZE.fullmatch(each))
    sizes = {entry.load().item() for entry in parameters if set(entry.shape) <= {1} and entry.is_real()}
    return int(size) if len(sizes) == 1 and 1 <= (size := sizes.pop()) < np.inf else None


def scaling_note(label: str, fft_size: int | None) -> str:
    """How the channels enter a link budget, where the scenario gives no `channel.fft_size`."""
    if fft_size is None:
        return (
            f"The link budget takes {label} as it is. DeepMIMO divides the power by its FFT size, so for its "
            "channels give that size as channel.fft_size. For others, channel.fft_size = 1 ends this note."
        )
    return (
        f"DeepMIMO has divided the power of {label} by its FFT size of {fft_size:,}, so the link budget adds "
        f"{10 * np.log10(fft_size):.1f} dB. If you have undone that already, set channel.fft_size = 1."
    )
