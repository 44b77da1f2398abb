"""`model=auto` on tasks of fev-bench (Shchur et al., 2025) and on orange juice, through the public API.

    python -m experiments.business                  every task
    python -m experiments.business --development    only rows before each task's first cutoff
    python -m experiments.business --pretrained --series 16
    python -m experiments.business --development --noise past    with five columns of noise

The files have to be under TEFN_DATA_DIR. A task counts only if seasonal naive's MASE is the published one.
"""

import argparse
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.harness import RESULTS
from tefn import Forecaster
from tefn.training.devices import reuse_freed_memory

DECILES = np.arange(1, 10) / 10
REFIT_GROWTH = 1.1  # the model is fitted again whenever the history has grown by this factor
CONTEXT = 2600  # the steps that a fitted model is given, which are more than it looks back
NOISE = [f"noise {number}" for number in range(5)]


def read(path: str) -> pd.DataFrame:
    frame = pd.read_csv(Path(os.environ["TEFN_DATA_DIR"], path), encoding_errors="replace")
    frame = frame.rename(columns={frame.columns[0]: "date"}).rename(columns=str.strip)
    return frame.assign(date=pd.to_datetime(frame.date))


def market(name: str) -> pd.DataFrame:
    prices = read(f"epf/{name}.csv").rename(columns={"Wind power forecast": "wind"})
    return prices.rename(columns=lambda column: "load" if "load" in column else column).assign(id=name)


def transformers(step: str) -> pd.DataFrame:
    return pd.concat([read(f"ETT-small/ETT{step}{number}.csv").assign(id=number) for number in "12"])


def daily_transformers() -> pd.DataFrame:
    days = transformers("h").groupby(["id", pd.Grouper(key="date", freq="D")]).mean().reset_index()
    return days[days.date.between(days.date.min(), days.date.max(), inclusive="neither")]


def weather() -> pd.DataFrame:
    return read("weather/weather.csv").resample("h", on="date").mean().reset_index()[:8784].assign(id="Jena")


def pasta() -> pd.DataFrame:
    days = read("pasta/sales.csv").pivot(index="date", columns="item", values="units").asfreq("D")
    return days.melt(var_name="id", value_name="units", ignore_index=False).reset_index()


def weekly_pasta() -> pd.DataFrame:
    weeks = pasta().groupby(["id", pd.Grouper(key="date", freq="W-WED")]).sum().reset_index()
    return weeks.groupby("id").head(260)


def orange_juice() -> pd.DataFrame:
    """An absent week has no sales figure, the last price, and no deal.

    The windows are counted from each series' own end, so a series that ends early is moved to end last.
    """
    sales = read("orange_juice/sales.csv")
    sales["id"] = sales.pop("store").astype(str) + "/" + sales.pop("brand").astype(str)
    sales["date"] += sales.date.max() - sales.groupby("id").date.transform("max")
    weeks = sales.set_index(["id", "date"]).unstack("date").stack("date", future_stack=True)
    weeks = weeks.sort_index()
    weeks = weeks[weeks.units.notna().groupby("id").cummax()]
    return weeks.fillna({"deal": 0, "feat": 0}).assign(price=weeks.price.ffill()).reset_index()


class Task(NamedTuple):
    load: Callable[[], pd.DataFrame]  # a table with the columns id and date
    horizon: int
    windows: int
    season: int
    naive_mase: float  # as published
    chronos: float  # Chronos-2's published SQL, where there is one
    known: list[str] | None = None  # every other column is a target


TASKS = {
    "epf_np": Task(lambda: market("NP"), 24, 20, 24, 1.761, 0.658, ["load", "wind"]),
    "epf_de": Task(lambda: market("DE"), 24, 20, 24, 1.709, 0.491, ["load", "wind"]),
    "ETT_15T": Task(lambda: transformers("m"), 96, 20, 96, 0.917, 0.546),
    "ETT_1H": Task(lambda: transformers("h"), 168, 20, 24, 1.323, 0.883),
    "ETT_1D": Task(daily_transformers, 28, 20, 7, 1.492, 1.132),
    "jena_weather_1H": Task(weather, 24, 20, 24, 0.740, 0.353),
    "hierarchical_sales_1D": Task(pasta, 28, 10, 7, 0.995, 0.557),
    "hierarchical_sales_1W": Task(weekly_pasta, 13, 10, 1, 1.162, 0.616),
    "orange_juice": Task(orange_juice, 8, 2, 1, 0.750, np.nan, ["price", "deal", "feat"]),
}


def wide(table: pd.DataFrame, columns: list[str], like: pd.DataFrame) -> np.ndarray:
    """Lay these columns out as [steps, columns × ids], on the dates and ids of `like`."""
    index = pd.MultiIndex.from_product([like.index, like.columns.unique("id")], names=["date", "id"])
    values = table.astype({"id": str}).set_index(["date", "id"])[columns].reindex(index).to_numpy()
    return values.reshape(len(like), -1, len(columns)).swapaxes(1, 2).reshape(len(like), -1)


def scale_of(history: np.ndarray, season: int) -> np.ndarray:
    """Give each series' mean absolute change over a season, or NaN where that is zero."""
    scale = pd.DataFrame(np.abs(history[season:] - history[:-season])).mean().to_numpy()
    return np.where(scale > 0, scale, np.nan)


def sql(quantiles: np.ndarray, truth: np.ndarray, scale: np.ndarray) -> float:
    """Give fev's scaled quantile loss of deciles [deciles, steps, series]."""
    probability = DECILES[:, None, None]
    return float(np.nanmean(2 * np.abs((truth - quantiles) * ((truth <= quantiles) - probability)) / scale))


def with_noise(frame: pd.DataFrame, role: str) -> pd.DataFrame:
    """Add the columns of `NOISE`. As static ones, they have one value for each id."""
    places = pd.factorize(frame.id)[0] if role == "static" else np.arange(len(frame))
    draws = np.random.default_rng(0).normal(size=(len(NOISE), len(frame)))
    return frame.assign(**dict(zip(NOISE, draws[:, places], strict=True)))


def run(task: Task, frame: pd.DataFrame, options: dict[str, Any]) -> dict[str, float]:
    """Forecast the last windows one after another, and give their mean scores."""
    known = task.known or []
    targets = [name for name in frame if name not in ("id", "date", *known, *NOISE)]
    values = frame.pivot(index="date", columns="id", values=targets)
    scores = []
    fitted_on = 0
    for cutoff in range(len(values) - task.horizon * task.windows, len(values), task.horizon):
        history = values[:cutoff].to_numpy()
        truth = values[cutoff : cutoff + task.horizon]
        past = frame[frame.date < truth.index[0]]
        future = frame[frame.date.isin(truth.index)][["id", "date", *known]] if known else None
        if cutoff >= REFIT_GROWTH * fitted_on:
            model = Forecaster(
                pred_len=task.horizon, model="auto", id_column="id", known=known, **options
            ).fit(past)
            fitted_on = cutoff
        past = past[past.date >= values.index[max(0, cutoff - CONTEXT)]]
        forecast = model.predict(past, levels=None, future=future, quantiles=DECILES.tolist())
        deciles = np.stack(
            [wide(forecast, [f"{name}-q{100 * p:g}" for name in targets], truth) for p in DECILES]
        )
        scale = scale_of(history, task.season)
        naive = (
            pd.DataFrame(history).ffill().to_numpy()[-task.season :][np.arange(task.horizon) % task.season]
        )
        scores.append(
            {
                "sql": sql(deciles, truth.to_numpy(), scale),
                "naive_mase": np.nanmean(np.abs(naive - truth.to_numpy()) / scale),
                "unforecast": (np.isnan(deciles[0]) & truth.notna().to_numpy()).mean(),
                "fit_s": model.metrics["time/fit_s"],
            }
        )
    return {str(name): value for name, value in pd.DataFrame(scores).mean().items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=list(TASKS), default=list(TASKS))
    parser.add_argument("--development", action="store_true", help="cut each task at its first cutoff")
    parser.add_argument("--pretrained", action="store_true", help="add Chronos-2")
    parser.add_argument("--series", type=int, help="take a seeded sample of this many ids")
    parser.add_argument("--noise", choices=["known", "past", "static"], help="add noise in this role")
    arguments = parser.parse_args()
    if arguments.noise and not arguments.development:
        parser.error("--noise needs --development")
    logging.getLogger("tefn").setLevel(logging.ERROR)
    reuse_freed_memory()
    path = RESULTS / "business.csv"
    for name in arguments.only:
        task = TASKS[name]
        frame = task.load()
        if arguments.development:
            frame = frame[frame.date < np.sort(frame.date.unique())[-task.horizon * task.windows]]
            task = task._replace(windows=min(task.windows, frame.date.nunique() // (3 * task.horizon)))
        options = {"pretrained": arguments.pretrained}
        if arguments.noise == "known":
            task = task._replace(known=[*(task.known or []), *NOISE])
        elif arguments.noise:
            options[arguments.noise] = NOISE
        frame = with_noise(frame, arguments.noise) if arguments.noise else frame
        sample = np.random.default_rng(0).permutation(np.sort(frame.id.unique()))[: arguments.series]
        whole = len(sample) == frame.id.nunique()
        started = time.perf_counter()
        scores = run(task, frame[frame.id.isin(sample)], options)
        row = {"task": name, "pretrained": arguments.pretrained, "ids": len(sample), **scores}
        row["over_chronos"] = scores["sql"] / task.chronos if whole and not arguments.development else np.nan
        print(
            pd.DataFrame([row]).round(4).to_string(index=False),
            f"{time.perf_counter() - started:.0f} s",
            flush=True,
        )
        if arguments.development:
            continue
        if whole and abs(scores["naive_mase"] - task.naive_mase) > 0.002:
            raise SystemExit(
                f"{name} is not the published task: seasonal naive's MASE should be {task.naive_mase}."
            )
        table = pd.concat([*([pd.read_csv(path)] if path.exists() else []), pd.DataFrame([row])])
        table.drop_duplicates(["task", "pretrained", "ids"], keep="last").to_csv(
            path, index=False, float_format="%.4g"
        )


if __name__ == "__main__":
    main()
