"""TEFN's mass tables, and the three ways to fuse them into a normalised forecast.

The paper names nonlinear memberships and Dempster's rule without defining them in full. These
definitions are this project's, and each starts as near the identity as its events allow. One event
(S = 0) cannot come near it.
"""

from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from tefn.models.evidence import combine, pignistic, subsets

MEMBERSHIPS: dict[str, Callable[[Tensor], Tensor]] = {
    "gaussian": lambda u: (-0.5 * u * u).exp(),
    "sigmoid": torch.sigmoid,
    "triangular": lambda u: (1 - u.abs()).relu(),
    "piecewise": lambda u: nn.functional.hardtanh(u, 0.0, 1.0),
}
# The most values of a tensor with an event axis. Beyond it, blocks are recomputed in the backward pass.
BLOCK_VALUES = 2**21
SPAN = 3.0  # normalised values mostly lie within ±3
ALL = slice(None)


class Mass(nn.Module):
    """One source's u[k] = w[k]·p + b[k] (Eq. 10), with a row of events per position.

    The positions are (H,) for time and (C, 1) for channels, so that both broadcast to [C, H].
    """

    value: Tensor  # Eq. 13's y, with a nonlinear membership only

    def __init__(self, positions: tuple[int, ...], events: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(*positions, events))
        self.bias = nn.Parameter(torch.randn(*positions, events))

    def forward(self, p: Tensor, channels: slice = ALL) -> Tensor:
        """[B, C, H] to [K, B, C, H]. Events come first because there are too few to vectorise over."""
        return self.spread(self.weight, channels) * p + self.spread(self.bias, channels)

    @staticmethod
    def spread(table: Tensor, channels: slice) -> Tensor:
        rows = table[None] if table.dim() == 2 else table[channels]
        return rows.permute(2, 0, 1).contiguous()[:, None]


class Fusion(nn.ModuleDict):
    """Linear masses, fused by expectation (Eqs. 13 and 14). Maps [B, C, H] to [B, C, H].

    The sum over sources and events is taken on the small tables, so no mass tensor is ever built.
    """

    def __init__(self, positions: dict[str, tuple[int, ...]], events: int) -> None:
        super().__init__({name: Mass(shape, events) for name, shape in positions.items()})
        self.events = events

    def sources(self) -> dict[str, Mass]:
        return cast(dict[str, Mass], self._modules)

    def line(self) -> tuple[Tensor, Tensor]:
        """The fused slope and intercept of linear masses, each broadcastable to [C, H]."""
        first, *others = self.sources().values()
        slope, intercept = first.weight.sum(-1), first.bias.sum(-1)
        for mass in others:
            slope, intercept = slope + mass.weight.sum(-1), intercept + mass.bias.sum(-1)
        return slope, intercept

    def forward(self, p: Tensor) -> Tensor:
        slope, intercept = self.line()
        return torch.addcmul(intercept, p, slope)

    def alone(self, mass: Mass, p: Tensor, channels: slice = ALL) -> Tensor:
        """What one source makes of `p` by itself."""
        return p * mass.weight.sum(-1) + mass.bias.sum(-1)

    def shares(self, p: Tensor) -> dict[str, Tensor]:
        """A part per source. They add up to the fused forecast."""
        return {name: self.alone(mass, p) for name, mass in self.sources().items()}


class _EventFusion(Fusion):
    """A fusion that needs the event axis, taken in blocks of bounded size."""

    def block(self, p: Tensor, channels: slice) -> Tensor:
        raise NotImplementedError

    def forward(self, p: Tensor) -> Tensor:
        if torch.compiler.is_exporting() or p.numel() * self.events <= BLOCK_VALUES:
            return self.block(p, ALL)
        rows = max(1, BLOCK_VALUES // (p.shape[2] * self.events))  # pairs of a window and a channel
        width = min(rows, p.shape[1])
        columns = []
        for index, part in enumerate(p.split(width, 1)):
            channels = slice(index * width, (index + 1) * width)
            pieces = part.split(rows // width)
            blocks = [checkpoint(self.block, x, channels, use_reentrant=False) for x in pieces]
            columns.append(torch.cat(blocks))
        return torch.cat(columns, 1)

    def _start(self, weight: Tensor, bias: Tensor) -> None:
        for mass in self.sources().values():
            mass.weight.data.copy_(weight)
            mass.bias.data.copy_(bias)


class MembershipFusion(_EventFusion):
    """A source's share is Σₖ y[k]·f(u[k])."""

    def __init__(self, positions: dict[str, tuple[int, ...]], events: int, membership: str) -> None:
        super().__init__(positions, events)
        self.membership = membership
        width = 2 * SPAN / events
        centres = torch.linspace(width / 2 - SPAN, SPAN - width / 2, events)
        outward = torch.where(centres < 0, -1.0, 1.0)
        if membership in ("sigmoid", "piecewise"):  # ramps that rise away from zero, on both sides
            weight = outward * (2 if membership == "sigmoid" else 1) / width
            bias = (0.5 if membership == "piecewise" else 0) - weight * centres
        else:  # overlapping bumps
            centres = torch.linspace(-SPAN, SPAN, events)
            weight = torch.full([events], max(1, events - 1) / (2 * SPAN))
            bias = -weight * centres
        self._start(weight, bias)
        # y by least squares, so that the sources' shares add up to p.
        grid = torch.linspace(-SPAN, SPAN, 201, dtype=torch.float64)
        basis = MEMBERSHIPS[membership](grid[:, None] * weight + bias)
        value = basis.T @ torch.linalg.solve(basis @ basis.T + 1e-3 * torch.eye(len(grid)), grid)
        for mass in self.sources().values():
            mass.value = nn.Parameter((value.float() / len(positions)).expand_as(mass.weight).clone())

    def alone(self, mass: Mass, p: Tensor, channels: slice = ALL) -> Tensor:
        return (mass.spread(mass.value, channels) * MEMBERSHIPS[self.membership](mass(p, channels))).sum(0)

    def block(self, p: Tensor, channels: slice) -> Tensor:
        first, *others = (self.alone(mass, p, channels) for mass in self.sources().values())
        return sum(others, first)


class DempsterFusion(_EventFusion):
    """Softmax masses over the non-empty subsets, Dempster's rule, and the pignistic expectation."""

    def __init__(self, positions: dict[str, tuple[int, ...]], sample_space: int) -> None:
        super().__init__(positions, 2**sample_space - 1)
        self.samples = nn.Parameter(torch.linspace(-SPAN, SPAN, sample_space))
        centres = subsets(sample_space)[1:] @ self.samples.detach()
        grid = torch.linspace(-SPAN / 2, SPAN / 2, 7)[:, None, None]

        def bumps(sharpness: float) -> tuple[Tensor, Tensor]:
            """The weight and bias that make each subset's mass a bump around its mean."""
            return sharpness * centres, -sharpness * centres**2 / 2

        def distance(sharpness: float) -> float:
            """How far from the identity it is to start with such bumps."""
            weight, bias = bumps(sharpness)
            mass = self._softmax(weight.view(-1, 1, 1, 1) * grid + bias.view(-1, 1, 1, 1))
            fused = combine(mass, mass) if len(positions) > 1 else mass
            return float((self._expect(fused).detach() - grid).square().sum())

        sharpness = min(torch.logspace(-1.5, 1, 26).tolist(), key=distance)
        self._start(*bumps(sharpness))

    @staticmethod
    def _softmax(u: Tensor) -> Tensor:
        return torch.cat([torch.zeros_like(u[:1]), u.softmax(0)])

    def _expect(self, mass: Tensor) -> Tensor:
        return (self.samples.view(-1, 1, 1, 1) * pignistic(mass)).sum(0)

    def alone(self, mass: Mass, p: Tensor, channels: slice = ALL) -> Tensor:
        return self._expect(self._softmax(mass(p, channels)))

    def block(self, p: Tensor, channels: slice) -> Tensor:
        first, *others = (self._softmax(mass(p, channels)) for mass in self.sources().values())
        return self._expect(combine(first, *others) if others else first)

    def shares(self, p: Tensor) -> dict[str, Tensor]:
        """The rule is not additive, so these are Shapley values: half of what fusing adds goes to each."""
        alone = super().shares(p)
        added = self(p) - sum(alone.values())
        return {name: part + added / len(alone) for name, part in alone.items()}
