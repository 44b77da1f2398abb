"""Step time and size alone, for a shape of data on which nothing is to be learned."""

import statistics

from tefn.config.settings import Settings
from tefn.data.table import DenseTable
from tefn.data.windows import ShuffledBatches
from tefn.errors import TefnError
from tefn.training.build import learns, make_optimizer, model_size
from tefn.training.devices import clock
from tefn.training.fit import build
from tefn.training.module import training_loss
from tefn.training.recipes import recipe_for

BATCH = 32  # for every model, so that their steps do the same work
LEAST_STEPS, SECONDS = 3, 2


def time_steps(settings: Settings, table: DenseTable) -> dict[str, float]:
    """The median time of forward, backward and optimiser, outside Lightning, after one step of warm-up."""
    if settings.seq_len == "auto" or settings.solver.name == "direct":
        raise TefnError(f"dataset={settings.dataset.name} times Adam's steps. Give seq_len and solver=adam.")
    recipe = recipe_for(settings.model)
    model, splits = build(recipe.choose(settings, table), table)
    device = splits.device
    if not learns(model.to(device)):
        raise TefnError(f"model={settings.model['name']} learns nothing, so it has no step to time.")
    gradients = recipe.steps(model, splits, settings).gradients
    by_hand = gradients and gradients()
    optimizer = make_optimizer([{"params": list(model.parameters()), "lr": settings.lr}])
    times: list[float] = []
    for batch in ShuffledBatches(splits.train, BATCH, settings.seed):
        started = clock(device)
        if by_hand:
            by_hand(batch)
        else:
            optimizer.zero_grad()
            training_loss(batch.through(model), batch, settings.loss).backward()
        optimizer.step()
        times.append(clock(device) - started)
        if len(times) > LEAST_STEPS and sum(times) > SECONDS:
            break
    return {"time/step_ms": 1000 * statistics.median(times[1:]), **model_size(model)}
