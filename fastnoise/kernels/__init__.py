"""Numba only: arrays and numbers in, arrays and numbers out. Nothing here validates its input."""
