"""The designers of each scheme's beams."""
