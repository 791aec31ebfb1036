"""Compiling with Numba: the decorators, short vectors, and all that touches Numba's insides."""
