"""Long-horizon time-series forecasting with the Time Evidence Fusion Network."""

from typing import TYPE_CHECKING

from tefn.errors import TefnError

if TYPE_CHECKING:
    from tefn.forecaster import Forecaster

__all__ = ["Forecaster", "TefnError"]
__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    """Import torch only when it is needed, so that `--help` answers at once."""
    if name == "Forecaster":
        from tefn.forecaster import Forecaster

        return Forecaster
    raise AttributeError(f"module 'tefn' has no attribute '{name}'")
