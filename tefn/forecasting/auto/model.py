"""The ensemble: a `Model` made of `Model`s, which are backtested, weighed, and then fitted on all rows."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from tefn.data.panel import Panel
from tefn.datasets.export import ragged_panel
from tefn.datasets.sources import own_file
from tefn.errors import TefnError
from tefn.evaluation.origins import Replay
from tefn.evaluation.quantiles import GRID
from tefn.forecasting.auto import explanation, newer, options, remarks
from tefn.forecasting.auto.budget import Budget
from tefn.forecasting.auto.effects import Effects
from tefn.forecasting.auto.evidence import Adjusted, Evidence
from tefn.forecasting.auto.features import (
    Feature,
    Features,
    holiday_days,
    renamed,
    step_days,
)
from tefn.forecasting.auto.fusion import Fusion, fused
from tefn.forecasting.auto.regression import ROWS
from tefn.forecasting.auto.scores import deviations, score_windows, standardised
from tefn.forecasting.auto.validation import Validation, hold_out
from tefn.forecasting.cleaning.clean import MEMORY, Cleaned, Mark, cleaned
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.members import MEMBERS
from tefn.forecasting.model import SILENT, Model, Standalone
from tefn.forecasting.totals import JointErrors
from tefn.reading.read import Parsed, Source, read_export
from tefn.reading.roles.export import Export
from tefn.training.devices import as_found, choose_device
from tefn.training.recipes.base import Progress

log = logging.getLogger(__name__)

PART_VALUES = 2**17  # series × steps that are forecast at a time
PART_ROWS = 2**23  # and the rows of history that they may have in all


class AutoModel(Standalone):
    reads_covariates = True
    nonnegative = "auto"
    keeps_errors = True
    members: list[Model]
    fusions: list[Fusion]  # for ordinary series, and for intermittent ones
    effects: Effects | None
    cleans = True  # but for a model of format 2 or 3, which takes its history as it stands
    deviation: np.ndarray  # [series]: of the training rows, by which scores are standardised

    checked = staticmethod(options.checked)
    why_unused = staticmethod(options.why_unused)
    read_newer = newer.read_newer
    score = newer.score_newer
    check = remarks.check
    summary = explanation.summary
    explain = explanation.explain

    def read(self, source: Source | Parsed | None = None, future: Source | None = None) -> Panel:
        """Read a table as ragged series, with the covariates that it or the `future` table plans."""
        source = own_file(self.settings.dataset) if source is None else source
        return self.panel_of(read_export(source, self.settings.dataset, self.horizon, future))

    def panel_of(self, export: Export) -> Panel:
        """Give each of the export's targets its own first and last step."""
        return ragged_panel(export, self.horizon)

    def fit(self, panel: Panel, progress: Progress = SILENT) -> None:
        """Weigh the members by their backtests, then fit those that earned a weight on all rows."""
        budget = Budget(self.settings.time_limit)
        whole = panel
        panel = whole.take(~whole.borrowed)
        self.deviation = deviations(panel)
        history = self.cleaned(panel)
        features = self.features(panel).candidates()
        with as_found(choose_device(self.settings.trainer["accelerator"])):
            fitted = self._weigh_members(panel, history, features, budget)
            self._drop_idle_members(history.panel)
            log.info(f"Fitting on all rows, about {budget.estimate():.0f} s left ...")
            adjusted = self._with_fitted_effects(history, features, self.effects)
            for member in budget.turns(self.members, share=0.7, optional=fitted, skipped="did not refit"):
                member.fit(adjusted.panel_for(member))
        budget.report()
        options.note_idle_options(self.settings, self.metrics, budget)
        self.metrics["model/accidents"] = int((history.marks == Mark.ACCIDENT).sum())
        self.metrics["model/events"] = int(np.isin(history.marks, (Mark.EVENT, Mark.LONE_PEAK)).sum())
        self.metrics["time/fit_s"] = budget.spent
        self.recent = whole.tail(self._context(panel))

    def _context(self, panel: Panel) -> int:
        """Count the rows before an origin that a forecast reads."""
        task = self.task(panel)
        rows = task.memory + max(task.freq.seasons, default=1)
        return max(rows, MEMORY * (step_days(task.freq) == 1), *(member.context for member in self.members))

    def cleaned(self, panel: Panel) -> Cleaned:
        """Take the accidents, the events and steady growth out of each series."""
        if not self.cleans:
            return Cleaned.unchanged(panel, self.horizon)
        return cleaned(
            panel, self.horizon, self.settings.dataset.holidays, self.settings.model.get("robust", True)
        )

    def _with_fitted_effects(
        self, history: Cleaned, candidates: list[Feature], earlier: Effects | None
    ) -> Adjusted:
        """Fit the effects to a cleaned history, and give it without them for the members to learn from.

        It has its accidents back: from them a network learns how far a series can go, and why.
        """
        source = self.features(history.panel)
        self.effects = Effects.fit(candidates, source, self.task(history.panel), earlier)
        course = self.effects.along(source, self.horizon) if self.effects else None
        panel = replace(history.panel, values=history.with_accidents)
        return Adjusted.of(history._replace(panel=panel), course)

    def _weigh_members(self, panel: Panel, history: Cleaned, features: list[Feature], budget: Budget) -> bool:
        """Fit the suitable members without the newest rows, and set the fusions and scores from those.

        Say whether they were fitted: a panel may be too short to hold anything out.
        """
        candidates = [kind(self.settings) for kind in MEMBERS]
        most_windows = min(member.most_windows for member in candidates if member.suits(panel))
        held, replay = hold_out(panel, self.task(panel), most_windows)
        training = self._with_fitted_effects(self.cleaned(panel.before(held)), features, None)
        self.members = [member for member in candidates if member.suits(training.rest)]
        self.metrics = {}
        if not np.isfinite(replay.truth).any():
            self.fusions = [Fusion.prior(self._prior())] * 2
            self.joint_errors = JointErrors(*np.zeros((2, 0), int), *np.zeros((2, 0, self.horizon)))
            return False
        *others, last = (member.name for member in self.members)
        log.info(f"Backtesting {', '.join(others)} and {last} on the newest rows ...")
        windows = self._windows(panel, replay)
        forecasts = {}
        for member in budget.turns(self.members, share=0.45, optional=True, skipped="left out"):
            member.fit(training.panel_for(member))
            forecasts[member] = windows.forecast(member)
        self.members = list(forecasts)
        evidence = windows.evidence(forecasts)
        # The members do not try to foresee accidents, so those neither weigh them nor widen their band.
        accidents = replace(history.panel, values=history.marks == Mark.ACCIDENT)
        usual = np.where(
            Replay.at(accidents, replay.series, replay.back, self.horizon).truth, np.nan, replay.truth
        )
        validation = Validation(
            replace(replay, truth=usual), evidence, panel.scales()[replay.series], self._prior()
        )
        self.fusions = validation.calibrate(np.ones(len(replay), bool))
        forecast = fused(self.fusions, evidence, GRID.tolist())
        floored = forecast.clip(evidence.floor[:, None])
        self.joint_errors = JointErrors.of(floored, replay.truth, replay.series, replay.past(panel).ends)
        error = forecast.point - replay.truth
        self.metrics = standardised(error, self.deviation[replay.series], "val")
        self.metrics["val/windows"] = len(replay)
        self.metrics |= score_windows(validation.cross_fitted(), replay, panel, self.deviation, self.settings)
        return True

    def _prior(self) -> np.ndarray:
        """Give the members' weights before any backtest."""
        prior = np.array([member.prior for member in self.members])
        return prior / prior.sum()

    def _drop_idle_members(self, panel: Panel) -> None:
        """Record each member's mean weight, and drop those with none. Smoothing stays, and stands in."""
        kinds = panel.intermittent.astype(int)
        for member, share in zip(self.members, self.weights[kinds].mean(0), strict=True):
            self.metrics[f"model/weight_{member.name}"] = float(share)
        used = np.any([self.fusions[kind][:3] for kind in set(kinds.tolist())], (0, 1))
        used[0] = True
        self.members = list(itertools.compress(self.members, used))
        self.fusions = [fusion.among(used) for fusion in self.fusions]

    @property
    def weights(self) -> np.ndarray:
        """The members' weights in the point forecast [2, members], of ordinary and of intermittent series."""
        return np.array([self.fusions[0].weights, self.fusions[1].mean_weights])

    def features(self, panel: Panel) -> Features:
        """Give the panel's covariates and calendar, as the regression of effects reads them."""
        return Features(panel, self.settings.dataset.holidays, self.horizon, ROWS)

    def _windows(self, panel: Panel, replay: Replay) -> Adjusted:
        """Prepare what the members see from a replay's origins."""
        windows = self.cleaned(replay.past(panel).tail(self._context(panel)))
        if not self.effects:
            return Adjusted.of(windows, None)
        series, places = np.unique(replay.series, return_inverse=True)
        unseen = np.zeros(len(series), int)  # a new series learns its effects before its first origin
        np.maximum.at(unseen, places, replay.back)
        features = self.features(panel.take(series))
        effects = self.effects.of(features, features.panel.before(unseen), self.task(panel))
        return Adjusted.of(windows, effects.along(features, self.horizon), places)

    def _at_ends(self, panel: Panel) -> Replay:
        """Make the replay of a forecast from each series' end."""
        return Replay.at(panel, np.arange(len(panel)), np.zeros(len(panel), int), self.horizon)

    def evidence(self, panel: Panel, replay: Replay | None = None) -> Evidence:
        """Have every member forecast from each series' end, or from a replay's origins."""
        return self._windows(panel, replay or self._at_ends(panel)).asked(self.members)

    def _in_parts(self, panel: Panel, replay: Replay) -> list[Replay]:
        """Cut a replay into parts whose windows fit in memory."""
        rows = min(self._context(panel), int(panel.lengths.max()))
        return replay.split(max(1, min(PART_VALUES // self.horizon, PART_ROWS // rows)))

    def replayed(self, panel: Panel, replay: Replay, probabilities: Sequence[float]) -> Forecast:
        """Fuse the members' forecasts from a replay's origins."""
        parts = (self.evidence(panel, part) for part in self._in_parts(panel, replay))
        return Forecast.concat([fused(self.fusions, evidence, probabilities) for evidence in parts])

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Fuse the members' forecasts of every series, and list the unusual values of their histories."""
        forecasts = []
        unusual = []
        for part in self._in_parts(panel, self._at_ends(panel)):
            windows = self._windows(panel, part)
            forecasts.append(fused(self.fusions, windows.asked(self.members), probabilities))
            unusual.append(windows.cleaned.listed(part.series))
        return replace(Forecast.concat(forecasts), unusual=np.concatenate(unusual))

    def graph(self) -> NoReturn:
        """Refuse, since the ensemble is no fixed graph."""
        raise TefnError(
            "model=auto cannot be written as ONNX: its smoothing is fitted anew on each history, and is no "
            "fixed graph. Use tefn.predict or Forecaster.load, or export a model=tefn or model=tefn_plus."
        )

    def state(self) -> dict[str, Any]:
        """Give the members' states, the fusions and the effects."""
        effects = self.effects
        state: dict[str, Any] = {
            "members": {member.name: member.state() for member in self.members},
            "fusions": [fusion.state() for fusion in self.fusions],
            "deviation": self.deviation,
            "cleans": self.cleans,
            "joint_errors": self.joint_errors._asdict() if self.keeps_errors else None,
            "effects": effects and vars(effects) | {"features": [*map(tuple, effects.features)]},
        }
        if effects and (place := self.settings.dataset.holidays):
            state["holidays"] = holiday_days(effects.features, place, self.recent.history(0, 1).index[0].year)
        return state

    def restore(self, state: dict[str, Any]) -> None:
        """Build the members and the effects again."""
        kinds = {kind.name: kind for kind in MEMBERS}
        self.members = [kinds[name](self.settings) for name in state["members"]]
        for member in self.members:
            member.restore(state["members"][member.name])
        self.fusions = [Fusion.restored(fusion) for fusion in state["fusions"]]
        self.deviation = state["deviation"]
        self.cleans = state["cleans"]
        self.keeps_errors = bool(state["joint_errors"])
        if self.keeps_errors:
            self.joint_errors = JointErrors(**state["joint_errors"])
        self.effects = None
        if state["effects"]:
            features = [Feature(*fields) for fields in state["effects"]["features"]]
            if days := state.get("holidays"):
                features = renamed(features, str(self.settings.dataset.holidays), days)
            self.effects = Effects(**state["effects"] | {"features": features})
