"""What an estimate is worth: the tests, the flags that follow, and advice that has been tried."""

from fastnoise.fitting.diagnosis.verdicts import Diagnosis, diagnose

__all__ = ["Diagnosis", "diagnose"]
