"""The channel quality indicator (CQI) of clause 5.2.2.1, on its table 2, which reaches 256-QAM."""

import numpy as np

CQI_BITS = 4

# Table 5.2.2.1-3: the bits per symbol of CQIs 1 to 15. CQI 0 means that none of them can be received.
_QPSK, _QAM16 = (0.1523, 0.3770, 0.8770), (1.4766, 1.9141, 2.4063)
_QAM64, _QAM256 = (2.7305, 3.3223, 3.9023, 4.5234, 5.1152), (5.5547, 6.2266, 6.9141, 7.4063)
_EFFICIENCIES = np.r_[_QPSK, _QAM16, _QAM64, _QAM256]
_GAP = 10**0.2  # NR's code loses a tenth of its blocks at about 2 dB over the SINR that Shannon asks for
_THRESHOLDS = _GAP * (2**_EFFICIENCIES - 1)
_BOUNDS = np.r_[_THRESHOLDS[0] / 4, _THRESHOLDS, _THRESHOLDS[-1] * 2]

#: [16] what the base station takes each CQI to mean: the middle, in dB, of the SINRs that give it.
SINR_OF_CQI = np.sqrt(_BOUNDS[:-1] * _BOUNDS[1:])


def cqi_of(sinr: np.ndarray) -> np.ndarray:
    """The highest CQI whose blocks get through at each linear SINR."""
    return np.searchsorted(_THRESHOLDS, sinr, side="right")
