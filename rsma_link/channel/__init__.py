"""True channels, and the transmitter's estimate of them."""
