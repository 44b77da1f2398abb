"""Adam on a file that fills only a few batches."""

import pandas as pd
import pytest
from torch.optim.optimizer import register_optimizer_step_pre_hook

from tefn import Forecaster
from tests.helpers import INPUTS, daily, fit_values

SMALL = INPUTS / "small_seasonal.csv"


def test_tefn_with_adam_is_near_the_direct_solver():
    direct, adam = (Forecaster(pred_len=28, solver=name).fit(SMALL).metrics for name in ("direct", "adam"))
    assert adam["test/mse"] < 1.25 * direct["test/mse"]


# LightTS gets three of the twenty series, for speed. `experiments.baselines` gives it all.
@pytest.mark.parametrize(
    ("model", "series"), [("dlinear", 20), pytest.param("lightts", 3, marks=pytest.mark.slow)]
)
def test_simple_baselines_beat_seasonal_naive(model, series):
    metrics = Forecaster(pred_len=28, model=model).fit(pd.read_csv(SMALL).iloc[:, : 1 + series]).metrics
    assert metrics["test/mse"] < metrics["test/mse_seasonal_naive"]


def steps_per_epoch(fit):
    """Each epoch's steps, from those at the full rate, which lasts two epochs."""
    rates = []
    with register_optimizer_step_pre_hook(lambda adam, *_: rates.append(adam.param_groups[0]["lr"])):
        fit()
    return rates.count(rates[0]) / 2


@pytest.mark.parametrize(
    ("options", "steps"),
    [({}, 100), ({"steps_per_epoch": 7}, 7), ({"max_epochs": 3}, 3), ({"batch_size": 1}, 120)],
)
def test_an_epoch_is_lengthened_only_if_it_is_short_and_the_user_has_not_said_otherwise(options, steps):
    model = Forecaster(seq_len=14, pred_len=7, solver="adam", patience=1, **options)
    assert steps_per_epoch(lambda: model.fit(daily(200))) == steps  # 140 rows hold 120 windows


def test_named_data_keeps_one_pass():
    options = {"seq_len": 14, "pred_len": 7, "trainer__max_epochs": 10}
    assert steps_per_epoch(lambda: fit_values(daily(200)[["sales"]], **options)) == 3


def test_a_refit_has_the_same_long_epochs_and_the_checkpoint_does_not_fix_them():
    model, steps = Forecaster(seq_len=14, pred_len=7, solver="adam", patience=1, refit=True), []
    with register_optimizer_step_pre_hook(lambda *_: steps.append(1)):
        model.fit(daily(200))
    assert len(steps) == 100 * (model.metrics["train/epochs"] + model.metrics["train/best_epoch"])
    assert model._fitted().settings.steps_per_epoch is None
