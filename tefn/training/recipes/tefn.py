"""TEFN's recipe. Linear TEFN can be solved directly, and under Adam its gradients are written out by hand."""

from collections.abc import Callable

import torch
from torch import Tensor

from tefn.config.settings import Settings
from tefn.data.windows import Batch, SplitWindows
from tefn.models.tefn import EPSILON, TEFN
from tefn.training.build import model_class
from tefn.training.direct.solver import SCOPE, fit_direct
from tefn.training.recipes.base import Progress, Recipe, Steps

LINEAR = {"membership": "linear", "fusion": "expectation"}


class TEFNRecipe(Recipe):
    def univariate(self, settings: Settings) -> bool:
        """A subclass with equations of its own may use other channels, and is not known to be linear."""
        kind = model_class(settings.model)
        return (kind.__init__, kind.forward) == (TEFN.__init__, TEFN.forward)

    def why_not_direct(self, settings: Settings) -> str | None:
        if not self.univariate(settings):
            return super().why_not_direct(settings)
        for name, usual in LINEAR.items():
            if settings.model.get(name, usual) != usual:
                return f"{SCOPE}, not model.{name}={settings.model[name]}"
        own_term = hasattr(model_class(settings.model), "extra_loss")
        return None if settings.loss == "mse" and not own_term else "minimises only the MSE"

    def steps(self, model: TEFN, splits: SplitWindows, settings: Settings) -> Steps:
        return Steps(gradients=None if self.why_not_direct(settings) else lambda: LinearGradients(model))

    def solve(
        self, model: TEFN, splits: SplitWindows, settings: Settings, progress: Progress
    ) -> dict[str, float]:
        if settings.solver.name == "direct":
            return fit_direct(model, splits, settings.solver)
        return super().solve(model, splits, settings, progress)

    def refit(
        self, model: TEFN, scored: TEFN, splits: SplitWindows, settings: Settings, metrics: dict[str, float]
    ) -> None:
        if settings.solver.name == "direct":
            fit_direct(model, splits, settings.solver, refit=True)
        else:
            super().refit(model, scored, splits, settings, metrics)


class LinearGradients:
    """The MSE of linear TEFN and its gradients.

    With n = (x − μ) / σ and p = n·Wᵀ + b, the error in normalised units is r = a·p + d − (y − μ) / σ.
    With e = r·σ² times 2 / (number of values):

        ∂/∂a = Σ e·p     ∂/∂d = Σ e     ∂/∂W = (e·a)ᵀ n     ∂/∂b = Σ e·a

    Every event of a table gets the gradient of the table's sum. At small sizes an operation costs more to
    call than to do, so what no weight enters is done for several batches at once, and views are made once.
    """

    def __init__(self, model: TEFN) -> None:
        project, sources = model.project, model.masses.sources()
        self.weight, self.bias = project.weight.detach().T, project.bias.detach()
        self.for_weight = project.weight.grad = torch.zeros_like(project.weight)
        self.for_bias = project.bias.grad = torch.zeros_like(project.bias)

        # One layout for the four tables: slopes above intercepts, and steps before channels.
        steps, events = len(self.bias), model.masses.events
        channels = len(sources["channel"].weight) if "channel" in sources else 1
        places = {"time": slice(steps), "channel": slice(steps, None)}
        sums, self.for_sums = self.bias.new_zeros(2, 2, steps + channels, 1)
        self.for_tables = self.bias.new_zeros(2, steps + channels, events)
        self.tables: list[tuple[Tensor, Tensor]] = []  # each with the place of its sums
        for name, mass in sources.items():
            for row, table in enumerate((mass.weight, mass.bias)):
                self.tables.append((table.detach().flatten(1), sums[row, places[name], 0]))
                table.grad = self.for_tables[row, places[name]].view_as(table)
        self.terms = sums[:, :steps].mT, sums[:, steps:]  # [2, 1, H], [2, C, 1]
        # For each source, the axis of [2, C, H] that it is shared along, and the gradients of its sums.
        self.shared = [(1 + (name == "channel"), self.for_sums[:, places[name], 0]) for name in sources]

    def __call__(self, batch: Batch, parts: int = 1, step: Callable[[], object] = lambda: None) -> Tensor:
        """For each of the batch's equal `parts`, write every `grad` and call `step`. Gives the mean loss."""
        x, y = (values.mT.unflatten(0, (parts, -1)) for values in batch[:2])  # [parts, B, C, L or H]
        mean = x.mean(3, keepdim=True)
        inputs = x - mean
        variance = torch.linalg.vector_norm(inputs, dim=3, keepdim=True).square_() / x.shape[3] + EPSILON
        inverse = variance.rsqrt()
        inputs = inputs.mul_(inverse).flatten(1, 2)
        errors = (mean - y).mul_(inverse).contiguous()
        if batch.mask is None:
            weights = variance * (2 * parts / y.numel())
        else:
            mask = batch.mask.mT.unflatten(0, (parts, -1))
            weights = mask * (2 * variance / mask.sum((1, 2, 3), keepdim=True).clamp(min=1))

        both = errors.new_empty(2, *errors.shape[1:])  # [2, B, C, H]
        p, e = both
        flat_p, flat_e = p.flatten(0, 1), e.flatten(0, 1)
        line, for_line = torch.add(*self.terms), torch.empty_like(both[:, 0])  # [2, C, H]
        (slope, intercept), for_projected = line, flat_e.T
        for n, r, weight in zip(inputs, errors, weights, strict=True):
            for table, total in self.tables:
                torch.sum(table, 1, out=total)
            torch.add(*self.terms, out=line)
            torch.addmm(self.bias, n, self.weight, out=flat_p)
            p.mul_(torch.mul(r.addcmul_(p, slope).add_(intercept), weight, out=e))
            torch.sum(both, 1, out=for_line)
            for axis, total in self.shared:
                torch.sum(for_line, axis, out=total)
            self.for_tables.copy_(self.for_sums)
            e.mul_(slope)
            torch.mm(for_projected, n, out=self.for_weight)
            torch.sum(flat_e, 0, out=self.for_bias)
            step()
        squares = torch.linalg.vector_norm(errors, dim=3, keepdim=True) if batch.mask is None else errors
        return squares.square_().mul_(weights).sum() / (2 * parts)
