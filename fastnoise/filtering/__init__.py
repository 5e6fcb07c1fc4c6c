"""The hidden x given the series, by an exact filter: the likelihood, and smoothing."""

from fastnoise.filtering.api import Smoothed, log_likelihood, smooth

__all__ = ["Smoothed", "log_likelihood", "smooth"]
