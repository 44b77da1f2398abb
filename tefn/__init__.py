"""Long-horizon time-series forecasting with the Time Evidence Fusion Network."""

from tefn.errors import TefnError

__all__ = ["TefnError"]
__version__ = "0.1.0"
