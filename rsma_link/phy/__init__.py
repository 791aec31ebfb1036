"""Bits to symbols and back: 5G NR transport blocks, superposition and receivers."""
