"""A made-up sales export to try the commands on."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from tefn.files import write_atomically

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

SAMPLE = "sample.csv"
HISTORY, PLANNED = 730, 28  # days


def sample() -> "pd.DataFrame":
    """Two years of three products' daily sales, and the promotions that are planned for four more weeks."""
    import numpy as np
    import pandas as pd

    draws, dates = np.random.default_rng(7), pd.date_range("2024-01-01", periods=HISTORY + PLANNED)
    days, week = np.arange(len(dates)), np.array([0.85, 0.85, 0.9, 1.0, 1.2, 1.4, 0.8])
    parts = []
    for product, level, winter, lift in (
        ("coffee", 300, 0.05, 90),
        ("juice", 80, -0.25, 50),
        ("tea", 150, 0.2, 80),
    ):
        promo = np.repeat(draws.random(len(dates)) < 0.13, 3)[: len(dates)]
        promo[HISTORY + 10 : HISTORY + 13] = True
        usual = level * week[days % 7] * (1 + winter * np.cos(2 * np.pi * days / 365.25)) * (1 + days / 5000)
        units = pd.Series(draws.poisson(usual + lift * promo), dtype="Int64").where(days < HISTORY)
        columns = {"date": dates, "product": product, "units": units, "promo": promo.astype(int)}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_values(["date", "product"], ignore_index=True)


def write_sample() -> str:
    write_atomically(Path(SAMPLE), sample().to_csv(index=False))
    log.info(f"Wrote {SAMPLE}: made-up daily sales of three products, with their promotions.")
    return SAMPLE
