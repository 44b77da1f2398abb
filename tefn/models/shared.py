"""One small network for all series of a panel. It reads all that is known of a window, and gives quantiles.

Values are in units of their series' usual change, and are 0 where they are missing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

LEAST_SCALE = 0.05  # in the series' usual changes, so that a flat window is not blown up
CYCLES = 4  # the latest seasons, whose values each step reads at its own phase
LATEST = 16  # the values that the context reads one by one
ABSENCE = 0.25  # the share of training windows that lack a label, as a new series does
EMBEDDING = 4


class Inputs(NamedTuple):
    """A batch of windows, with L steps before their origins and H after."""

    history: Tensor  # [B, L]
    observed: Tensor  # [B, L]
    known: Tensor  # [B, L + H, covariates], standardised
    calendar: Tensor  # [B, H, fields]
    echoes: Tensor  # [B, H, lags]: how the series moved from this origin one long cycle ago; NaN if unknown
    facts: Tensor  # [B, facts]: the past covariates' latest values, and the static numbers
    labels: Tensor  # [B, labels]: the series' identity and categories, with 0 for an unknown one


def masked_mean(x: Tensor, mask: Tensor) -> Tensor:
    """Average along the second axis, which stays, where `mask` is 1."""
    return (x * mask).sum(1, keepdim=True) / mask.sum(1, keepdim=True).clamp(min=1)


class Head(nn.Module):
    """A linear map plus two hidden layers. It starts at zero, which is the last season's mean."""

    def __init__(self, seq_len: int, pred_len: int, season: int, width: int) -> None:
        super().__init__()
        self.seq_len = seq_len
        self.season = season
        self.linear = nn.Linear(seq_len, pred_len, bias=False)
        self.hidden = nn.Sequential(
            nn.Linear(2 * seq_len + 2, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.out = nn.Linear(width, pred_len)
        for parameter in (self.linear.weight, self.out.weight, self.out.bias):
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor, observed: Tensor) -> Tensor:
        x = x[:, -self.seq_len :]  # [B, L]
        observed = observed[:, -self.seq_len :]
        latest = observed * (observed.cumsum(1) > observed.sum(1, keepdim=True) - self.season)
        level = masked_mean(x, latest)  # [B, 1]
        centred = (x - level) * observed
        scale = masked_mean(centred.abs(), observed) + LEAST_SCALE
        z = centred / scale
        context = torch.cat([scale / (scale + level.abs()), scale.log()], 1)
        return level + scale * (self.linear(z) + self.out(self.hidden(torch.cat([z, observed, context], 1))))


class LocalEffects(nn.Module):
    """The covariates' effects, from a ridge regression within each window. Only the penalties are learned.

    It regresses changes over a season on each other, so neither the level nor the season is taken for an
    effect. A covariate that explains nothing ends with a penalty that shuts it out.
    """

    def __init__(self, covariates: int, season: int) -> None:
        super().__init__()
        self.season = season
        self.log_penalty = nn.Parameter(torch.zeros(covariates))

    def forward(self, history: Tensor, observed: Tensor, known: Tensor) -> Tensor:
        """Give the effects [B, L + H] of `known`, whose mean before the origin must be zero."""
        if not known.shape[2]:
            return known.new_zeros(known.shape[:2])
        lag = self.season
        past = known[:, : history.shape[1]]
        both = (observed[:, lag:] * observed[:, :-lag])[..., None]
        y = (history[:, lag:] - history[:, :-lag])[..., None] * both  # [B, L − lag, 1]
        x = (past[:, lag:] - past[:, :-lag]) * both  # [B, L − lag, covariates]
        penalty = 4 * (10 * self.log_penalty).clamp(-5, 10).exp() * (masked_mean(x * x, both)[:, 0] + 0.05)
        slopes = torch.linalg.solve((x.mT @ x).float() + torch.diag_embed(penalty), (x.mT @ y).float())
        return (known @ slopes)[..., 0].float()


class SharedNetwork(nn.Module):
    """Heads at several look-backs forecast the history without its effects, and their mean is a first guess.

    A small network that all steps share then corrects each step, and sets its quantiles as positive gaps on
    either side of the median. It reads the step's calendar and covariates, the values at the same phase of
    earlier seasons, on each of which it has a gate, and a context that sums up the window.
    """

    gaps: Tensor

    def __init__(
        self,
        look_backs: Sequence[int],
        pred_len: int,
        season: int,
        probabilities: Sequence[float],
        example: Inputs,
        vocabularies: Sequence[int] = (),
        width: int = 48,
    ) -> None:
        """Size the layers for inputs like `example`, whose labels have these numbers of categories."""
        super().__init__()
        covariates = example.known.shape[2]
        gates = CYCLES + 1 + example.echoes.shape[2]
        self.season = season
        self.recent = look_backs[0]
        self.heads = nn.ModuleList(Head(length, pred_len, season, 128) for length in look_backs)
        self.effects = LocalEffects(covariates, season)
        self.embeddings = nn.ModuleList(nn.Embedding(count + 1, EMBEDDING) for count in vocabularies)
        facts = LATEST + 4 + 2 * covariates + example.facts.shape[1] + EMBEDDING * len(vocabularies)
        from_facts = nn.Linear(facts, 64)
        self.context = nn.Sequential(from_facts, nn.ReLU(), nn.Linear(64, width))
        self.step = nn.Linear(2 * gates + 6 + example.calendar.shape[2] + 3 * covariates, width)
        self.hidden = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU())
        self.sizes = [1, gates, 1, len(probabilities) - 1]
        self.out = nn.Linear(width, sum(self.sizes))
        for parameter in (*self.out.parameters(), *self.embeddings.parameters()):
            nn.init.zeros_(parameter)
        # A covariate starts without a say, so that one which is only noise does little harm.
        nn.init.zeros_(from_facts.weight[:, LATEST + 4 : facts - EMBEDDING * len(vocabularies)])
        nn.init.zeros_(self.step.weight[:, self.step.in_features - 3 * covariates :])
        normal = torch.special.ndtri(torch.tensor(probabilities, dtype=torch.float32))
        self.register_buffer("gaps", normal.diff(), persistent=False)

    def forward(self, inputs: Inputs, steps: Tensor) -> tuple[Tensor, Tensor]:
        """Give these steps' quantiles [B, steps, probabilities], and each head's guess [heads, B, H]."""
        observed = inputs.observed
        length = observed.shape[1]
        known = inputs.known - inputs.known[:, :length].mean(1, keepdim=True)
        effects = self.effects(inputs.history, observed, known)
        rest = (inputs.history - effects[:, :length]) * observed  # [B, L]
        effect = effects[:, length + steps]  # [B, steps]
        guesses = torch.stack([head(rest, observed) for head in self.heads])
        guess = guesses.mean(0)[:, steps]

        level = masked_mean(rest[:, -self.recent :], observed[:, -self.recent :])
        changes = (rest[:, self.season :] - rest[:, : -self.season]).abs()
        both = observed[:, self.season :] * observed[:, : -self.season]
        overall = masked_mean(changes, both) + LEAST_SCALE
        unit = (overall + masked_mean(changes[:, -self.recent :], both[:, -self.recent :])).detach() / 2

        earlier, seen, spread = self._same_phase(rest, observed, steps)
        earlier = torch.cat([earlier, level[..., None] + inputs.echoes[:, steps].nan_to_num(0)], 2)
        seen = torch.cat([seen, inputs.echoes[:, steps].isfinite()], 2)
        pulls = ((earlier - guess[..., None]) / unit[..., None] * seen).clamp(-10, 10)  # [B, steps, gates]
        ahead = (steps + 1.0).expand_as(guess)
        sizes = torch.stack([guess - level, guess + effect, effect, spread], 2) / unit[..., None]
        now = known[:, length + steps]
        features = [
            pulls.asinh(),
            seen,
            sizes.asinh(),
            torch.stack([ahead / inputs.calendar.shape[1], ahead.log() / 3], 2),
            inputs.calendar[:, steps],
            inputs.known[:, length + steps],
            now,
            now - known[:, length - self.season + steps % self.season],
        ]
        latest = ((rest - level) / unit * observed)[:, -LATEST:].asinh()
        zeros = masked_mean((inputs.history == 0).to(rest), observed)
        summary = [latest, unit.log(), overall.log(), (level / unit).asinh(), zeros, inputs.facts]
        summary += [known[:, length - 1], known[:, length:].mean(1), *self._embedded(inputs.labels)]
        context = self.context(torch.cat(summary, 1))[:, None]
        output = self.out(self.hidden(self.step(torch.cat(features, 2)) + context)).float()

        shift, gates, width, shape = output.split(self.sizes, 2)
        correction = shift.clamp(-4, 4).sinh() + (gates * pulls).sum(2, keepdim=True)
        edges = nn.functional.pad((self.gaps * (width + shape).clamp(-8, 4).exp()).cumsum(2), (1, 0))
        offsets = edges - edges[..., edges.shape[2] // 2, None]  # 0 at the median
        quantiles = (guess + effect)[..., None] + unit[..., None] * (correction + offsets)
        return quantiles, guesses + effects[:, length:]

    def _same_phase(self, rest: Tensor, observed: Tensor, steps: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Read each step's phase in the latest seasons and on average, where that is seen, and its spread."""
        whole = rest.shape[1] // self.season * self.season
        cycles, seen = (
            x[:, -whole:].unflatten(1, (-1, self.season))[..., steps % self.season] for x in (rest, observed)
        )  # [B, cycles, steps]
        usual = masked_mean(cycles, seen)
        spread = masked_mean((cycles - usual).abs(), seen)[:, 0]
        values = torch.cat([cycles[:, -CYCLES:], usual], 1)
        return values.mT, torch.cat([seen[:, -CYCLES:], seen.amax(1, keepdim=True)], 1).mT, spread

    def _embedded(self, labels: Tensor) -> list[Tensor]:
        """Look up each label. Training hides some, so that the network can also do without them."""
        if self.training:
            labels = labels * (torch.rand(labels.shape, device=labels.device) >= ABSENCE)
        return [3 * table(column) for table, column in zip(self.embeddings, labels.T, strict=True)]
