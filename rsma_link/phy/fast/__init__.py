"""The compiled PHY.

Coded bits and LLRs are held as bit planes, [bits per symbol, elements]. The interleaver of TS 38.212
5.4.2.2 writes a code block along the planes and reads it across them, so in this layout it costs
nothing and every loop runs over contiguous memory. A positive LLR means bit 0.
"""
