"""What the transmitter learns of the channel: reports, codebooks and prediction."""
