"""Kernels that draw random numbers and paths."""
