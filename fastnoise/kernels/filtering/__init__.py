"""Kernels of the exact filter."""
