"""The time of a fit: how `time_limit` is shared among the members, and how much is left."""

import logging
import math
import time
from collections.abc import Iterator, Sequence

from tefn.forecasting.model import Model

log = logging.getLogger(__name__)

REFIT_SHARE = 0.5  # fitting on all rows takes about this share of the backtests' time


def _part(member: Model, waiting: Sequence[Model], left: float) -> float:
    """Give a member's part of the time left, which it shares by need with the later ones that still fit."""
    if not member.least_seconds:
        return math.inf
    later = [other.least_seconds for other in waiting if other.least_seconds + member.least_seconds < left]
    return member.least_seconds / (member.least_seconds + sum(later))


class Budget:
    def __init__(self, limit: float | None) -> None:
        """Start the clock. Without a limit, every member takes the time that it needs."""
        self.limit = limit or math.inf
        self.started = time.monotonic()
        self.cuts: dict[str, list[str]] = {}  # the members, by what the limit did to them

    @property
    def spent(self) -> float:
        """The seconds since the fit began."""
        return time.monotonic() - self.started

    def estimate(self) -> float:
        """Guess the seconds that are left once the backtests are over."""
        return max(1, min(REFIT_SHARE * self.spent, self.limit - self.spent))

    def turns(self, members: Sequence[Model], share: float, optional: bool, skipped: str) -> Iterator[Model]:
        """Yield the members in turn, each with a deadline, within this `share` of the time that is left.

        If they are `optional`, those whose least time no longer fits are passed over, and noted as `skipped`.
        """
        end = time.monotonic() + share * (self.limit - self.spent)
        waiting = list(members)
        while waiting:
            member = waiting.pop(0)
            left = end - time.monotonic()
            if optional and member.least_seconds and member.least_seconds > left:
                self._note(skipped, member)
                continue
            member.deadline = time.monotonic() + _part(member, waiting, left) * max(left, 1e-3)
            yield member
            if time.monotonic() > member.deadline:
                self._note("shortened", member)
            member.deadline = math.inf

    def _note(self, cut: str, member: Model) -> None:
        """Record what the limit did to a member, once."""
        if member.name not in self.cuts.setdefault(cut, []):
            self.cuts[cut].append(member.name)

    def report(self) -> None:
        """Say what the limit has cost."""
        if self.cuts:
            cuts = "; ".join(f"{what} {', '.join(names)}" for what, names in self.cuts.items())
            log.warning(f"time_limit={self.limit:g} {cuts}. With more time the forecast may be better.")
