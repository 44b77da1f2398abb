"""`model=auto` on generated histories with accidents, growth and events, beside a method that knows each one.

    python -m experiments.troubles

`simple` is a plain method that is told the trouble's shape, such as each weekday's median without the
spike. The score is our mean absolute error over its, as a mean over five seeds.
"""

import argparse
import functools
import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.harness import RESULTS
from tefn import Forecaster
from tefn.training.devices import reuse_freed_memory

WEEK = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.35, 0.8])  # from Monday
YEAR = np.array([0.8, 0.8, 0.95, 1.0, 1.3, 1.15, 1.05, 1.0, 0.95, 0.95, 1.0, 1.05])
NEW_YEARS = pd.to_datetime(["2022-02-01", "2023-01-22", "2024-02-10", "2025-01-29", "2026-02-17"])
SEEDS = 5
SHARES = (0.1, 0.5, 0.95)

Draws = np.random.Generator


class Trouble(NamedTuple):
    frame: pd.DataFrame  # the history, and any planned rows
    truth: np.ndarray  # the future as it came
    simple: np.ndarray  # the plain method's forecast
    options: dict[str, Any]


def days(last: str, rows: int, horizon: int, level: float) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Give the dates of a daily history and its future, and their mean with a weekly pattern."""
    dates = pd.date_range(end=pd.Timestamp(last) + pd.Timedelta(days=horizon), periods=rows + horizon)
    return dates, level * WEEK[dates.day_of_week]


def months(first: str, rows: int) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Give monthly dates, and their mean with a yearly pattern."""
    dates = pd.date_range(first, periods=rows, freq="MS")
    return dates, 1000 * YEAR[dates.month - 1]


def noisy(mean: np.ndarray, share: float, draws: Draws) -> np.ndarray:
    return np.round(mean * np.exp(draws.normal(-(share**2) / 2, share, mean.shape)))


def regressed(y: np.ndarray, usable: np.ndarray, *columns: Any) -> np.ndarray:
    """Fit the usable rows' logarithms on these columns, of which integers are categories."""
    design = np.column_stack(
        [pd.get_dummies(x) if np.asarray(x).dtype.kind == "i" else np.asarray(x, float) for x in columns]
    ).astype(float)
    return np.exp(design @ np.linalg.lstsq(design[usable], np.log(y[usable]), rcond=None)[0])


def trouble(dates: pd.DatetimeIndex, y: np.ndarray, horizon: int, usable: Any, *columns: Any) -> Trouble:
    """Split off the future. `simple` regresses the `usable` rows of the history on the columns."""
    past = np.arange(len(y)) < len(y) - horizon
    frame = pd.DataFrame({"date": dates, "units": y})[past]
    return Trouble(frame, y[~past], regressed(y, past & usable, *columns)[~past], {})


def stockout(draws: Draws) -> Trouble:
    """Four runs of zeros, the last still going."""
    dates, mean = days("2025-06-15", 400, 28, 40)
    y = draws.poisson(mean).astype(float)
    for start in draws.integers(20, 100, 3) + 120 * np.arange(3):
        y[start : start + draws.integers(6, 15)] = 0
    y[400 - draws.integers(4, 13) : 400] = 0
    return trouble(dates, y, 28, y > 0, dates.day_of_week)


def spike_last_day(draws: Draws) -> Trouble:
    dates, mean = days("2025-06-14", 365, 28, 200)
    y = noisy(mean, 0.07, draws)
    y[364] *= 8
    return trouble(dates, y, 28, np.arange(len(y)) != 364, dates.day_of_week)


def spike_last_year(draws: Draws) -> Trouble:
    dates, mean = months("2020-01-01", 72)
    y = noisy(mean, 0.05, draws)
    month = draws.integers(48, 59)
    y[month] *= 4
    return trouble(dates, y, 12, np.arange(72) != month, dates.month)


def covid_dip(draws: Draws) -> Trouble:
    """Five months' collapse, then recovery."""
    dates, mean = months("2015-01-01", 84)
    dip = np.ones(84)
    dip[62:67] = [0.5, 0.1, 0.2, 0.5, 0.8]
    return trouble(dates, noisy(mean * dip, 0.04, draws), 12, dip == 1, dates.month)


def partial_last_month(draws: Draws) -> Trouble:
    """The last month is 30% complete."""
    dates, mean = months("2022-01-01", 52)
    time = np.arange(52.0)
    y = noisy(mean * (1 + 0.008 * time), 0.05, draws)
    y[45] = round(0.3 * y[45])
    return trouble(dates, y, 6, time != 45, dates.month, time)


def level_shift(draws: Draws) -> Trouble:
    """The level doubled for good, 14 days ago."""
    dates, mean = days("2025-06-15", 400, 28, 200)
    since = np.arange(428) >= 386
    return trouble(dates, noisy(mean * (1 + since), 0.07, draws), 28, since, dates.day_of_week)


def growth_5pct(draws: Draws) -> Trouble:
    dates, mean = months("2021-01-01", 60)
    time = np.arange(60.0)
    return trouble(dates, noisy(mean * 1.05**time, 0.04, draws), 12, True, dates.month, time)


def promo_multiplies(draws: Draws) -> Trouble:
    """A promotion doubles sales, which have grown fourfold."""
    dates, mean = days("2025-06-15", 730, 28, 100)
    time = np.arange(758.0)
    promo = draws.random(758) < 0.06
    promo[730:] = np.isin(np.arange(28), [10, 11, 12, 13])
    y = noisy(mean * 4 ** (time / 730) * (1 + promo), 0.04, draws)
    frame = pd.DataFrame({"date": dates, "units": np.where(time < 730, y, np.nan), "promo": promo * 1})
    return trouble(dates, y, 28, True, dates.day_of_week, time, promo)._replace(frame=frame)


def weekly_70(draws: Draws) -> Trouble:
    """One December in the history, and the next is due. `simple` repeats last year."""
    dates = pd.date_range("2024-06-09", periods=83, freq="7D")
    wave = 510 + 85 * np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 100) / 365)
    peak = np.where(dates.month == 12, np.where(dates.day < 26, 2.2, 1.5), 1)
    y = noisy(wave * peak, 0.05, draws)
    return Trouble(pd.DataFrame({"date": dates, "units": y})[:70], y[70:], y[18:31], {})


def yearly_sale_days(draws: Draws) -> Trouble:
    """A sale on the same five dates for three years."""
    dates, mean = days("2025-10-31", 1095, 28, 200)
    sale = (dates.month == 11) & (dates.day >= 10) & (dates.day < 15)
    return trouble(dates, noisy(mean * (1 + 4 * sale), 0.08, draws), 28, True, dates.day_of_week, sale)


def chinese_new_year(draws: Draws) -> Trouble:
    """Two weeks' rush, then a week's slump."""
    dates, mean = days("2026-01-31", 1461, 42, 500)
    ages = (dates.to_numpy()[:, None] - NEW_YEARS.to_numpy()).astype("timedelta64[D]").astype(int)
    rush = ((ages >= -14) & (ages < -1)).any(1)
    slump = ((ages >= -1) & (ages < 7)).any(1)
    y = noisy(mean * (1 + 0.6 * rush - 0.8 * slump), 0.05, draws)
    return trouble(dates, y, 42, True, dates.day_of_week, rush, slump)._replace(options={"holidays": "CN"})


def turn_of_the_month(draws: Draws) -> Trouble:
    """The last day of each month and the first two of the next sell 40% more."""
    dates, mean = days("2025-06-15", 500, 28, 200)
    turn = dates.is_month_end | (dates.day <= 2)
    return trouble(dates, noisy(mean * (1 + 0.4 * turn), 0.07, draws), 28, True, dates.day_of_week, turn)


def items(draws: Draws, count: int, spread: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give a year of several items with log-normal noise, and 28 more days with their true mean."""
    dates, week = days("2025-06-15", 365, 28, 1)
    mean = np.outer(draws.uniform(20, 200, count), week)
    names = [f"S{number:02}" for number in range(count)]
    index = pd.MultiIndex.from_product([names, dates], names=["sku", "date"])
    frame = pd.DataFrame(
        {"units": noisy(mean, spread, draws).ravel(), "mean": mean.ravel()}, index
    ).reset_index()
    past = frame.date <= "2025-06-15"
    return frame[past].drop(columns="mean"), frame[~past].reset_index(drop=True)


def held_shares(forecast: pd.DataFrame, draws: np.ndarray) -> dict[str, float]:
    """Give the share of `draws` from the true distribution under each quantile. Ties count either way."""
    shares = {}
    for share in SHARES:
        quantile = forecast[f"units-q{100 * share:g}"].to_numpy()
        if (draws % 1 == 0).all():  # a count within half of the quantile is a tie
            quantile = quantile.round()
        shares[f"q{100 * share:g}"] = float(
            np.clip(share, (draws < quantile).mean(), (draws <= quantile).mean())
        )
    return shares


def skewed_totals(draws: Draws) -> dict[str, float]:
    past, future = items(draws, 40, 0.6)
    forecast = Forecaster(pred_len=28, model="auto").fit(past).predict(quantiles=SHARES, point="mean")
    futures = noisy(np.tile(future["mean"], (200, 1)), 0.6, draws)
    return held_shares(forecast, futures) | {
        "total over true mean": forecast.units.sum() / future["mean"].sum()
    }


def hourly_counts(draws: Draws) -> dict[str, float]:
    dates = pd.date_range("2025-03-18", periods=2184, freq="h")
    rate = 3.25 - 2.75 * np.cos(2 * np.pi * (dates.hour.to_numpy() - 3) / 24)
    past = pd.DataFrame({"date": dates, "units": draws.poisson(rate)})[:-168]
    forecast = Forecaster(pred_len=168, model="auto").fit(past).predict(quantiles=SHARES, point="mean")
    return held_shares(forecast, draws.poisson(rate[-168:], (200, 168))) | {
        "total over true mean": forecast.units.sum() / rate[-168:].sum(),
        "q95 at 03:00": forecast["units-q95"][forecast.date.dt.hour == 3].mean(),
    }


def hierarchy(draws: Draws) -> dict[str, float]:
    """Eight items and their Total."""
    past, future = items(draws, 8, 0.4)
    total = past.groupby("date", as_index=False)[["units"]].sum().assign(sku="Total")
    forecast = Forecaster(pred_len=28, model="auto").fit(pd.concat([past, total])).predict(point="mean")
    sums = forecast.groupby(forecast.sku == "Total").units.sum()
    return {
        "items over Total": sums[False] / sums[True],
        "total over true mean": sums[True] / future["mean"].sum(),
    }


def new_product(draws: Draws) -> dict[str, float]:
    """S08 has planned rows and no history."""
    past, future = items(draws, 9, 0.08)
    frame = pd.concat([past[past.sku != "S08"], future[["sku", "date"]]])
    frame["promo"] = 1 * (draws.random(len(frame)) < 0.05)
    forecast = Forecaster(pred_len=28, model="auto").fit(frame).predict()
    new = future.sku == "S08"
    held = future.units.between(forecast["units-lo-90"], forecast["units-hi-90"])
    return {"S08 inside its 90% interval": held[new].mean()}


DISTRIBUTIONS = [skewed_totals, hourly_counts, hierarchy, new_product]
TROUBLES: list[Callable[[Draws], Trouble]] = [
    stockout,
    spike_last_day,
    spike_last_year,
    covid_dip,
    partial_last_month,
    level_shift,
    growth_5pct,
    promo_multiplies,
    weekly_70,
    yearly_sale_days,
    chinese_new_year,
    turn_of_the_month,
]


def errors(case: Trouble) -> tuple[float, float]:
    """Give our mean absolute error, and that of `simple`."""
    model = Forecaster(pred_len=len(case.truth), model="auto", **case.options).fit(case.frame)
    ours = model.predict().units.to_numpy()
    return float(np.abs(ours - case.truth).mean()), float(np.abs(case.simple - case.truth).mean())


def against_simple(make: Callable[[Draws], Trouble], draws: Draws) -> dict[str, float]:
    ours, simple = errors(make(draws))
    return {"error over simple's": ours / simple}


def main() -> None:
    by_name: dict[str, Callable[[Draws], dict[str, float]]] = {
        make.__name__: functools.partial(against_simple, make) for make in TROUBLES
    }
    by_name |= {measure.__name__: measure for measure in DISTRIBUTIONS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=list(by_name), help="print these, and save nothing")
    parser.add_argument("--first-seed", type=int, default=100)
    arguments = parser.parse_args()
    logging.getLogger("tefn").setLevel(logging.ERROR)
    reuse_freed_memory()
    tables = []
    for name in arguments.only or by_name:
        seeds = range(arguments.first_seed, arguments.first_seed + SEEDS)
        scores = pd.DataFrame([by_name[name](np.random.default_rng(seed)) for seed in seeds])
        table = scores.agg(["mean", "min", "max"]).T.reset_index(names="measure")
        table.insert(0, "trouble", name)
        print(table.round(3).to_string(index=False, header=False), flush=True)
        tables.append(table)
    if not arguments.only:
        pd.concat(tables).to_csv(RESULTS / "troubles.csv", index=False, float_format="%.3f")


if __name__ == "__main__":
    main()
