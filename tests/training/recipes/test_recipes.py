"""Models from outside the package get the recipe of their base class, or name their own."""

from pathlib import Path

import pytest
from torch.testing import assert_close

from tefn import TefnError
from tefn.datasets.benchmarks import generate
from tests.helpers import fit_values

VALUES = generate(1500, 2)
OUTSIDE = """
from dataclasses import replace
from torch import nn
from tefn import Recipe
from tefn.models.tefn import TEFN
from tefn.models.tefn_plus import TEFNPlus

class Plus(TEFNPlus): pass

class Plain(TEFN): pass

class Doubled(TEFN):
    def forward(self, x, calendar=None):
        return 2 * super().forward(x)

class Mean(nn.Module):
    def __init__(self, seq_len, pred_len, channels, last):
        super().__init__()
        self.last, self.pred_len, self.calls = int(last), pred_len, []

    def forward(self, x):
        return x[:, -self.last:].mean(1, keepdim=True).expand(-1, self.pred_len, -1)

class MeanRecipe(Recipe):
    stand_ins = {"last": 1}

    def choose(self, settings, table):
        return replace(super().choose(settings, table), model=settings.model | {"last": len(table.columns)})

    def start(self, model, splits):
        model.calls.append(("start", splits.table.split.train))

    def finish(self, model, splits):
        model.calls.append("finish")
        return {"model/last": model.last}
"""


@pytest.fixture(autouse=True)
def outside(isolated, tmp_path, monkeypatch):
    Path("own_recipes.py").write_text(OUTSIDE)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize(
    ("name", "options"),
    [("Plus", {"model": "tefn_plus", "steps_per_epoch": 10}), ("Plain", {"solver": "direct"}), ("Plain", {})],
)
def test_an_empty_subclass_trains_exactly_as_its_base(name, options):
    options = options | {"seq_len": "auto", "refit": True}
    base, sub = (
        fit_values(VALUES, **options | own) for own in ({}, {"model___target_": f"own_recipes.{name}"})
    )
    assert type(sub.model).__name__ == name
    assert_close(sub.model.state_dict(), base.model.state_dict(), rtol=0, atol=0)
    untimed = [key for key in base.metrics if not key.startswith("time/")]
    assert [sub.metrics[key] for key in untimed] == [base.metrics[key] for key in untimed]


def test_a_subclass_with_other_equations_gets_no_shortcut():
    doubled = {"model___target_": "own_recipes.Doubled"}
    with pytest.raises(TefnError, match="only linear TEFN"):
        fit_values(VALUES, solver="direct", **doubled)
    default, stepwise = (
        fit_values(VALUES, **doubled | o) for o in ({}, {"trainer__limit_train_batches": 1.0})
    )
    assert default.metrics["test/mse"] == stepwise.metrics["test/mse"]


def test_a_yaml_names_a_recipe_of_its_own():
    Path("mean.yaml").write_text(
        "model: {name: mean, _target_: own_recipes.Mean, _recipe_: own_recipes.MeanRecipe, last: auto}"
    )
    result = fit_values(VALUES, model="mean.yaml", refit=True)
    assert result.metrics["model/last"] == 2
    assert result.scored.calls == [("start", 1050), "finish"]
    assert result.model.calls == [("start", 1500)]
