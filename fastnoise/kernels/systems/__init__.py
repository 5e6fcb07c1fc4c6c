"""Kernels for processes in several variables."""
