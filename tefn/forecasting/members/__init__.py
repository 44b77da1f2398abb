"""The sources of evidence that `model=auto` fuses. Each is a `Model`."""

from tefn.forecasting.members.naive import LastSeason
from tefn.forecasting.members.networks import Direct, Plus
from tefn.forecasting.members.pretrained import Pretrained
from tefn.forecasting.members.shared import Shared
from tefn.forecasting.members.smoothing import SlowLevel, Smoothing
from tefn.forecasting.model import Model

# Smoothing comes first: it can forecast any series, and stands in where another member cannot.
MEMBERS: tuple[type[Model], ...] = (Smoothing, Pretrained, Shared, Direct, Plus, SlowLevel, LastSeason)
