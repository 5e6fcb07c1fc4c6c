"""Kernels that read the series: the pilot's survey, the spikes, and the single pass."""
