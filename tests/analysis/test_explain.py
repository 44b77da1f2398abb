import numpy as np
import pandas as pd
import pytest
import torch

from tefn.datasets.benchmarks import generate
from tefn.forecasting.network.explanation import influence
from tests.helpers import QUICK, finished, fit_values


@pytest.mark.parametrize(
    ("option", "caveat"),
    [
        ("solver=direct", "Only these sums"),
        ("model.membership=sigmoid", "trade"),
        ("model.fusion=dempster", "Shapley"),
    ],
)
def test_the_shares_add_up_and_the_notes_say_what_can_be_claimed(tefn, tmp_path, option, caveat):
    tefn("train", *QUICK, option).ok()
    assert caveat in tefn("explain", f"checkpoint={finished()[0]}", "column=east").ok().out
    table = pd.read_csv("explained/shares.csv")
    np.testing.assert_allclose(table.level + table.time + table.channel, table.forecast, rtol=1e-5)
    assert len(list(tmp_path.glob("explained/*.png"))) == 3
    tefn("explain", f"checkpoint={finished()[0]}", "column=up").refuses("Unknown column 'up'", "north")


def test_influence_is_the_finite_difference():
    result = fit_values(generate(400, 2), solver="direct")
    model, window = result.model, result.splits.test[-1:]
    nudge = torch.zeros_like(window.x)
    nudge[0, -3, 1] = 0.01
    with torch.no_grad():
        expected = (model(window.x + nudge) - model(window.x - nudge))[0, :, 1] / 0.02
    np.testing.assert_allclose(influence(model, window, 1)[-2], expected, atol=1e-3)


def test_the_dashboard_asks_for_a_login_and_never_prompts(tefn, monkeypatch):
    monkeypatch.delenv("WANDB_MODE")
    tefn("dashboard").refuses("wandb login")
