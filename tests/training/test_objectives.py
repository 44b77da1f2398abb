"""Losses, optimisers and schedules, against plain PyTorch loops."""

import copy
import math
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch
from lightning import Trainer
from torch import optim
from torch.nn import functional
from torch.optim import lr_scheduler
from torch.testing import assert_close

from tefn import TEFN, Forecaster, ForecastModule, TefnError
from tefn.config.fingerprint import fingerprinted
from tefn.config.settings import Settings, flatten
from tefn.data.windows import Batch, ShuffledBatches
from tefn.datasets.benchmarks import generate
from tefn.runs.folder import job_id
from tefn.training.fit import build, checked, train
from tefn.training.losses import make_loss, training_loss
from tefn.training.recipes.base import Progress
from tests.helpers import QUICK, daily, finished, make_settings, make_table, metrics
from tests.training.own_losses import Scaled, power, relative

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")

OWN = "tests.training.own_losses"
SCHEDULERS = "torch.optim.lr_scheduler"
EPOCHS, STEPS, LR = 4, 3, 0.02


def spectral(forecast, targets):
    spectrum = torch.fft.rfft(forecast - targets, dim=1, norm="ortho")
    parts = (spectrum.real.abs() + spectrum.imag.abs()).mean()
    return 0.2 * math.pi * parts + 0.2 * functional.l1_loss(forecast, targets)


def plain_loop(network, batches, loss=functional.mse_loss, optimizer=optim.Adam, by_epoch=None, by_step=None):
    weights = [*network.parameters(), *(loss.parameters() if isinstance(loss, Scaled) else [])]
    optimizer = optimizer(weights, lr=LR)
    halving = partial(lr_scheduler.MultiStepLR, milestones=range(2, EPOCHS), gamma=0.5)
    scheduler = (by_step or by_epoch or halving)(optimizer)
    for _ in range(EPOCHS):
        for x, y, *_ in batches:
            optimizer.zero_grad()
            penalty = network.project.weight.square().sum() if type(network) is not TEFN else 0
            (loss(network(x), y) + penalty).backward()
            optimizer.step()
            if by_step:
                scheduler.step()
        if not by_step:
            scheduler.step()


CASES = [
    ({}, {}),
    ({"loss": "mae"}, {"loss": functional.l1_loss}),
    ({"loss": "huber"}, {"loss": functional.huber_loss}),
    ({"loss": "huber", "loss_options": {"delta": 0.1}}, {"loss": partial(functional.huber_loss, delta=0.1)}),
    ({"loss": "spectral"}, {"loss": spectral}),
    ({"loss": f"{OWN}.power", "loss_options": {"exponent": 3}}, {"loss": partial(power, exponent=3)}),
    ({"loss": f"{OWN}.Scaled"}, {"loss": Scaled()}),
    ({"model._target_": f"{OWN}.Penalised"}, {}),
    ({"optimizer.weight_decay": 0.3}, {"optimizer": partial(optim.Adam, weight_decay=0.3)}),
    ({"optimizer": "adamw"}, {"optimizer": optim.AdamW}),
    ({"optimizer": "sgd", "optimizer.momentum": 0.9}, {"optimizer": partial(optim.SGD, momentum=0.9)}),
    ({"optimizer._target_": "torch.optim.Adagrad"}, {"optimizer": optim.Adagrad}),
    ({"schedule": "constant"}, {"by_epoch": partial(lr_scheduler.ConstantLR, factor=1)}),
    ({"schedule": "cosine"}, {"by_step": partial(lr_scheduler.CosineAnnealingLR, T_max=EPOCHS * STEPS)}),
    (
        {"schedule": "one_cycle"},
        {
            "by_step": partial(
                lr_scheduler.OneCycleLR,
                max_lr=LR,
                total_steps=EPOCHS * STEPS,
                pct_start=0.2,
                cycle_momentum=False,
            )
        },
    ),
    (
        {"schedule": f"{SCHEDULERS}.ExponentialLR", "schedule_options": {"gamma": 0.7}},
        {"by_epoch": partial(lr_scheduler.ExponentialLR, gamma=0.7)},
    ),
    (
        {"schedule": f"{SCHEDULERS}.ExponentialLR", "schedule_options": {"gamma": 0.7, "interval": "step"}},
        {"by_step": partial(lr_scheduler.ExponentialLR, gamma=0.7)},
    ),
]


@pytest.mark.parametrize(("options", "plain"), CASES, ids=[str(options) for options, _ in CASES])
def test_training_ends_on_the_weights_of_a_plain_loop(options, plain, monkeypatch):
    monkeypatch.setattr("tefn.training.callbacks.BestEpoch.on_fit_end", lambda *_: None)  # keep the last
    steps = {"trainer.max_epochs": EPOCHS, "patience": EPOCHS, "steps_per_epoch": STEPS, "lr": LR}
    settings = checked(make_settings(**steps, **options))
    table = make_table(generate(300, 2))
    network, splits = build(settings, table)
    batches = ShuffledBatches(splits.train, settings.batch_size, settings.seed, steps=STEPS)
    plain_loop(network, batches, **copy.deepcopy(plain))
    assert_close(
        train(settings, table, Progress()).model.state_dict(), network.state_dict(), atol=1e-5, rtol=0
    )


def pairs():
    draws = torch.Generator().manual_seed(0)
    return torch.utils.data.DataLoader([tuple(torch.randn(2, 4, 8, 1, generator=draws))], batch_size=None)


def own_trainer(epochs):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return Trainer(max_epochs=epochs, accelerator="cpu", enable_model_summary=False, **quiet)


def test_a_plateau_lowers_the_rate_and_a_lightning_checkpoint_keeps_every_choice():
    choices = {
        "loss": "huber",
        "loss_options": {"delta": 0.1},
        "optimizer": {"_target_": "torch.optim.SGD", "momentum": 0.5},
        "schedule": f"{SCHEDULERS}.ReduceLROnPlateau",
        "schedule_options": {"patience": 0, "threshold": 0.9},  # no epoch after the first gains that much
    }
    first = own_trainer(1)
    first.fit(ForecastModule(TEFN(8, 8, 1), 0.01, **choices), pairs(), pairs())
    first.save_checkpoint("own.ckpt")
    module = ForecastModule.load_from_checkpoint("own.ckpt")
    assert dict(module.hparams) == {"lr": 0.01, **choices}
    second = own_trainer(3)
    second.fit(module, pairs(), pairs())
    assert second.optimizers[0].param_groups[0]["lr"] == pytest.approx(0.01 * 0.1**2)
    assert second.optimizers[0].param_groups[0]["momentum"] == 0.5


@pytest.mark.parametrize(
    ("name", "plain"),
    [
        ("mse", functional.mse_loss),
        ("mae", functional.l1_loss),
        ("huber", functional.huber_loss),
        (f"{OWN}.relative", relative),
    ],
)
def test_masked_targets_count_for_nothing(name, plain):
    forecast, targets, draws = torch.randn(3, 5, 6, 3, generator=torch.Generator().manual_seed(0))
    real = (draws > -0.5) & torch.tensor([True, False, True])
    forecast.requires_grad_()
    loss = training_loss(forecast, Batch(targets, targets, real.float()), make_loss(name))
    expected = plain(forecast[real], targets[real])
    assert_close(loss, expected)
    assert_close(torch.autograd.grad(loss, forecast), torch.autograd.grad(expected, forecast))
    assert training_loss(forecast, Batch(targets, targets, 0 * draws), make_loss(name)) == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loss": "hubert"}, "Did you mean 'huber'"),
        ({"loss": functional.l1_loss}, "path as text"),
        ({"loss": "nowhere.loss"}, "Cannot import nowhere.loss"),
        ({"loss": "pathlib.Path"}, "function or a subclass of nn.Module"),
        ({"loss": f"{OWN}.power", "loss_options": {"exponnt": 1}}, "exponnt"),
        ({"loss": f"{OWN}.detached"}, "no gradient"),
        ({"loss": "huber", "loss_options": {"reduction": "none"}}, "one number"),
        ({"loss": "huber", "loss_options": {"delta": -1}}, "Check loss and loss_options"),
        ({"loss_options": {"delta": 1}}, "Leave loss_options out"),
        ({"optimizer": "adamx"}, "Choose from: adam, adamw, sgd"),
        ({"optimizer": "torch.nn.Linear"}, "subclass of Optimizer"),
        ({"optimizer": {"_target_": "torch.optim.SparseAdam"}}, "dense gradients"),
        ({"optimizer": {"lr": 0.1}}, "Set lr"),
        ({"weight_decay": -1}, "Invalid weight_decay"),
        ({"schedule": "cosin"}, "Did you mean 'cosine'"),
        ({"schedule": f"{SCHEDULERS}.ExponentialLR"}, "'gamma'. Its arguments go under schedule_options"),
        ({"schedule": f"{SCHEDULERS}.StepLR", "schedule_options": {"interval": "day"}}, "epoch, step"),
        ({"schedule_options": {"gamma": 1}}, "Leave schedule_options out"),
        ({"schedule_options": 0.9}, "by name"),
        ({"solver": "direct", "optimizer": "sgd"}, "Use solver=adam"),
        ({"solver": "direct", "loss": "mae"}, "Use solver=adam"),
        ({"solver": "direct", "model": {"_target_": f"{OWN}.Penalised"}}, "Use solver=adam"),
    ],
)
def test_a_bad_choice_is_refused_with_its_fix(options, words):
    with pytest.raises(TefnError, match=words):
        Forecaster(pred_len=7, seq_len=14, max_epochs=1, **options).fit(daily(100))


def test_a_forecaster_takes_gradient_steps_for_another_optimiser_and_refits_without_validation():
    options = {"optimizer": "adamw", "weight_decay": 0.1, "schedule": f"{SCHEDULERS}.ReduceLROnPlateau"}
    fitted = Forecaster(pred_len=7, seq_len=14, max_epochs=2, refit=True, **options).fit(daily(100))
    assert fitted.metrics["train/epochs"] == 2
    fitted.save("model.ckpt")
    pd.testing.assert_frame_equal(Forecaster.load("model.ckpt").fit(daily(100)).predict(), fitted.predict())


def test_the_command_takes_them_and_measures_their_cost(tefn):
    options = ("optimizer=adamw", "optimizer.weight_decay=0.01", "loss=huber", "+loss_options.delta=0.5")
    outcome = tefn("train", *QUICK, *options, "schedule=cosine", "steps_per_epoch=2", "measure_cost=true")
    assert "no effect" not in outcome.ok().err
    assert "memory/step_bytes" in metrics(finished()[0])
    tefn("train", "schedule_options.gamma=0.9").refuses("+schedule_options.gamma=VALUE")


def test_only_a_choice_that_is_made_enters_the_id_and_the_flat_settings():
    config = make_settings().to_dict()
    new_keys = ("optimizer", "loss_options", "schedule_options")
    old = {name: value for name, value in config.items() if name not in new_keys}
    assert Settings.from_dict(old) == make_settings()
    assert not [name for name in flatten(config) if name.startswith(new_keys)]
    chosen = make_settings(optimizer="adamw", optimizer__weight_decay=0.1)
    assert flatten(chosen.to_dict()) == flatten(old) | {"optimizer": "adamw", "optimizer_weight_decay": 0.1}
    others = [make_settings(optimizer="adamw"), make_settings(optimizer___target_="torch.optim.RMSprop")]
    assert len({job_id(settings, "") for settings in (make_settings(), chosen, *others)}) == 4


def test_editing_a_loss_gives_a_new_job_id(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    ids = []
    for body in ("(a - b).abs().mean()", "(a - b).abs().mean()  # MAE", "(a - b).abs().max()"):
        Path("edited_loss.py").write_text(f"def loss(a, b):\n    return {body}\n")
        ids.append(job_id(fingerprinted(make_settings(loss="edited_loss.loss")), ""))
    assert ids[0] == ids[1] != ids[2]


@pytest.mark.parametrize("option", ["loss", "schedule", "_target_", "name"])
def test_a_checkpoint_imports_no_code_that_came_with_it_unless_it_is_trusted(option, monkeypatch):
    package = f"sent_{option}"
    Path(package).mkdir()
    Path(package, "__init__.py").write_text("from torch.nn import L1Loss as Mine\n")
    monkeypatch.syspath_prepend(Path.cwd())
    named = {option: f"{package}.Mine"}
    named = named if option in ("loss", "schedule") else {"optimizer": named}

    Forecaster(pred_len=7, seq_len=14).fit(daily(100)).save("model.ckpt")
    trainer = own_trainer(1)
    trainer.fit(ForecastModule(TEFN(8, 8, 1)), pairs())
    trainer.save_checkpoint("own.ckpt")
    openers = [
        ("model.ckpt", "settings", Forecaster.load),
        ("own.ckpt", "hyper_parameters", ForecastModule.load_from_checkpoint),
    ]
    for file, key, load in openers:
        saved = torch.load(file)
        saved[key] |= named
        torch.save(saved, Path(package, file))
        with pytest.raises(TefnError, match="trust=True"):
            load(Path(package, file))
    assert package not in sys.modules
    for file, _, load in openers:
        load(Path(package, file), trust=True)
