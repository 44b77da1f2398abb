"""How often the 90% intervals of totals hold in backtests, on three real hierarchies.

    python -m experiments.totals
    python -m experiments.totals --development    only rows before the first cutoff

The files have to be under TEFN_DATA_DIR.
"""

import argparse
import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.business import read
from experiments.harness import RESULTS
from tefn import Forecaster
from tefn.training.devices import reuse_freed_memory


class Hierarchy(NamedTuple):
    path: str
    ids: list[str]
    target: str
    by: str
    horizon: int
    windows: int
    refits: int  # the model is fitted at this many of the cutoffs


HIERARCHIES = {
    "pasta": Hierarchy("pasta/sales.csv", ["brand", "item"], "units", "brand", 28, 18, 2),
    "tourism": Hierarchy("tourism/trips.csv", ["state", "region", "purpose"], "trips", "state", 4, 6, 3),
    "pbs": Hierarchy("pbs/scripts.csv", ["concession", "type", "atc1", "atc2"], "scripts", "atc1", 12, 4, 2),
}


def backtest(data: Hierarchy, frame: pd.DataFrame) -> pd.DataFrame:
    """Give the totals of each cutoff, over the horizon and by step, with the truth and the summed bounds."""
    frame = frame[["date", *data.ids, data.target]].rename(columns={data.target: "y"})
    dates = np.sort(frame.date.unique())
    tables = []
    for number in range(data.windows):
        past = frame[frame.date < dates[(number - data.windows) * data.horizon]]
        if number % (data.windows // data.refits) == 0:
            model = Forecaster(pred_len=data.horizon, model="auto", id_column=data.ids).fit(past)
        cells = model.predict(past).merge(frame, on=["date", *data.ids], suffixes=("-forecast", ""))
        for over in ("all", 1):
            totals = model.totals(past, by=data.by, over=over)
            sums = [
                cells[(cells[data.by] == group) & cells.date.between(start, end)].sum(numeric_only=True)
                for group, start, end in zip(totals[data.by], totals.start, totals.end, strict=True)
            ]
            summed = pd.DataFrame(sums)
            width = summed["y-hi-90"] - summed["y-lo-90"]
            tables.append(totals.assign(over=over, truth=summed.y, summed_width=width)[width > 0])
    return pd.concat(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--development", action="store_true", help="cut each table at its first cutoff")
    arguments = parser.parse_args()
    logging.getLogger("tefn").setLevel(logging.ERROR)
    reuse_freed_memory()
    rows = []
    for name, data in HIERARCHIES.items():
        frame = read(data.path)
        if arguments.development:
            frame = frame[frame.date < np.sort(frame.date.unique())[-data.horizon * data.windows]]
        for over, totals in backtest(data, frame).groupby("over", sort=False):
            low, high = totals["y-lo-90"], totals["y-hi-90"]
            scores = {
                "totals": len(totals),
                "coverage": totals.truth.between(low, high).mean(),
                "above": (totals.truth > high).mean(),
                "width_over_summed": ((high - low) / totals.summed_width).mean(),
            }
            rows.append({"data": name, "by": data.by, "over": over, **scores})
            print(pd.DataFrame(rows[-1:]).round(3).to_string(index=False, header=False), flush=True)
    if not arguments.development:
        pd.DataFrame(rows).to_csv(RESULTS / "totals.csv", index=False, float_format="%.3g")


if __name__ == "__main__":
    main()
