"""The ensemble: a `Model` made of `Model`s, which are backtested, weighed, and then fitted on all rows."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from tefn.config.compose import compose
from tefn.config.settings import GRADIENT_OPTIONS, Settings
from tefn.data.panel import Panel
from tefn.data.wording import listing
from tefn.datasets.export import missing_future, ragged_panel
from tefn.datasets.sources import own_file
from tefn.errors import TefnError
from tefn.evaluation.origins import Replay
from tefn.forecasting.auto import explanation, newer
from tefn.forecasting.auto.budget import Budget
from tefn.forecasting.auto.effects import ROWS, Effects
from tefn.forecasting.auto.evidence import Adjusted, Evidence
from tefn.forecasting.auto.features import Feature, Features, holiday_calendar, holiday_days, renamed
from tefn.forecasting.auto.fusion import Fusion, fused
from tefn.forecasting.auto.scores import deviations, score_windows, standardised
from tefn.forecasting.auto.validation import Validation, hold_out
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.members import MEMBERS
from tefn.forecasting.members.pretrained import load_pipeline
from tefn.forecasting.members.smoothing import FEWEST
from tefn.forecasting.model import SILENT, Model, Standalone
from tefn.reading.read import Parsed, Source, listing_ends, read_export
from tefn.reading.roles.export import Export
from tefn.training.devices import as_found, choose_device
from tefn.training.recipes.base import Progress

log = logging.getLogger(__name__)

PART_VALUES = 2**17  # series × steps that are forecast at a time
SET_BY_MEMBERS = ("seq_len", "size", "solver", "noise", "trainer.max_epochs", "trainer.limit_val_batches")


class AutoModel(Standalone):
    reads_covariates = True
    nonnegative = "auto"
    members: list[Model]
    fusions: list[Fusion]  # for ordinary series, and for intermittent ones
    effects: Effects | None
    deviation: np.ndarray  # [series]: of the training rows, by which scores are standardised

    read_newer = newer.read_newer
    score = newer.score_newer
    summary = explanation.summary
    explain = explanation.explain

    @classmethod
    def checked(cls, settings: Settings) -> Settings:
        """Refuse what only a single network can do."""
        choose_device(settings.trainer["accelerator"])
        if settings.dataset.name != "file":
            raise TefnError("model=auto is for your own data: add dataset=file dataset.path=FILE.")
        if settings.distributed:
            raise TefnError("model=auto runs on one device. Set trainer.devices=1.")
        if options := sorted(set(settings.model) - {"name", "_target_", "pretrained"}):
            raise TefnError(f"model=auto has no option but model.pretrained. Leave model.{options[0]} out.")
        if not isinstance(source := settings.model.get("pretrained") or False, bool | str):
            raise TefnError(
                f"model.pretrained must be true, false, a name on the hub or a folder; got {source!r}."
            )
        if source:
            with as_found(choose_device(settings.trainer["accelerator"])):
                load_pipeline(source, settings.trainer["accelerator"])
        if source and Path(str(source)).expanduser().is_dir():  # so that the checkpoint opens from any folder
            folder = str(Path(str(source)).expanduser().absolute())
            settings = replace(settings, model=settings.model | {"pretrained": folder})
        if settings.dataset.holidays:
            holiday_calendar(settings.dataset.holidays)  # a mistyped place is refused before any file is read
        if settings.dataset.train_share:
            raise TefnError(
                "model=auto learns from every row, and has no training split for dataset.train_share to cut. "
                "Leave it out, or choose a network, such as model=tefn."
            )
        if settings.resume:
            raise TefnError("model=auto has no epochs to resume from. Leave resume out.")
        if settings.callbacks:
            from tefn.training.adam import own_callbacks

            for callback in own_callbacks(settings):
                if (key := str(getattr(callback, "monitor", ""))).startswith("val/"):
                    raise TefnError(f"model=auto logs no {key} for a callback to monitor, only train/loss.")
        return settings

    def why_unused(self, option: str) -> str | None:
        """Say why an option has no effect. Callbacks, and most under `trainer`, go to the members."""
        if option == "refit":
            return "model=auto is always fitted again on all rows"
        if option == "dataset.split":
            return "model=auto backtests on the newest rows, and has no split"
        group = option.partition(".")[0]
        if {option, group} & {*SET_BY_MEMBERS, *GRADIENT_OPTIONS} and group != "callbacks":
            return "each member of model=auto has a recipe of its own"
        return None

    def read(self, source: Source | Parsed | None = None, future: Source | None = None) -> Panel:
        """Read a table as ragged series, with the covariates that it or the `future` table plans."""
        options = self.settings.dataset
        source = own_file(options) if source is None else source
        return self.panel_of(read_export(source, options, self.horizon, future))

    def panel_of(self, export: Export) -> Panel:
        """Give each of the export's targets its own first and last step."""
        return ragged_panel(export, self.horizon)

    def fit(self, panel: Panel, progress: Progress = SILENT) -> None:
        """Weigh the members by their backtests, then fit those that earned a weight on all rows."""
        budget = Budget(self.settings.time_limit)
        task = self.task(panel)
        features = self.features(panel)
        self.deviation = deviations(panel)
        with as_found(choose_device(self.settings.trainer["accelerator"])):
            fitted = self._weigh_members(panel, features, budget)
            self._drop_idle_members(panel)
            log.info(f"Fitting on all rows, about {budget.estimate():.0f} s left ...")
            self.effects = Effects.fit(features, panel, task)
            adjusted = self._adjusted(self.effects, features)
            for member in budget.turns(self.members, share=0.7, optional=fitted, skipped="did not refit"):
                member.fit(adjusted.panel_for(member))
        budget.report()
        self._note_idle_options(budget)
        self.metrics["time/fit_s"] = budget.spent
        rows = task.memory + max(task.freq.seasons, default=1)
        self.recent = panel.tail(max(rows, *(member.context for member in self.members)))

    def _weigh_members(self, panel: Panel, features: Features, budget: Budget) -> bool:
        """Fit the suitable members without the newest rows, and set the fusions and scores from those.

        Say whether they were fitted: a panel may be too short to hold anything out.
        """
        task = self.task(panel)
        candidates = [kind(self.settings) for kind in MEMBERS]
        most_windows = min(member.most_windows for member in candidates if member.suits(panel))
        held, replay = hold_out(panel, task, most_windows)
        adjusted = self._adjusted(Effects.fit(features, panel.before(held), task), features)
        self.members = [member for member in candidates if member.suits(adjusted.rest.before(held))]
        self.metrics = {}
        if not np.isfinite(replay.truth).any():
            self.fusions = [Fusion.prior(self._prior())] * 2
            return False
        *others, last = (member.name for member in self.members)
        log.info(f"Backtesting {', '.join(others)} and {last} on the newest rows ...")
        forecasts = {}
        for member in budget.turns(self.members, share=0.45, optional=True, skipped="left out"):
            member.fit(adjusted.panel_for(member).before(held))
            forecasts[member] = adjusted.forecast(member, replay)
        self.members = list(forecasts)
        evidence = adjusted.evidence(forecasts, replay)
        validation = Validation(replay, evidence, panel.scales()[replay.series], self._prior())
        self.fusions = validation.calibrate(np.ones(len(replay), bool))
        error = fused(self.fusions, evidence).point - replay.truth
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

    def _note_idle_options(self, budget: Budget) -> None:
        """Warn of the options of training that were changed, if the data was too small to train a network."""
        if any(kind.trains and f"model/weight_{kind.name}" in self.metrics for kind in MEMBERS):
            return
        usual = compose({})
        trainer = self.settings.trainer
        idle = [name for name in ("seed", "callbacks") if getattr(self.settings, name) != usual.get(name)]
        idle += [f"trainer.{name}" for name in trainer if trainer[name] != usual["trainer"].get(name)]
        if self.settings.time_limit and not (budget.cuts or self.settings.model.get("pretrained")):
            idle.append("time_limit")
        for option in idle:
            if not self.why_unused(option):
                log.warning(f"{option} has no effect: model=auto trained no network on this data.")

    def features(self, panel: Panel) -> Features:
        """Give the panel's covariates and calendar, as the regression of effects reads them."""
        return Features(panel, self.settings.dataset.holidays, self.horizon, ROWS)

    def _adjusted(self, effects: Effects | None, features: Features) -> Adjusted:
        """Take the effects, if there are any, out of the panel that the features belong to."""
        panel = features.panel
        if not effects:
            return Adjusted(panel, panel)
        return Adjusted(panel, *effects.taken_out(features, self.horizon))

    def evidence(self, panel: Panel, replay: Replay | None = None) -> Evidence:
        """Have every member forecast from each series' end, or from a replay's origins."""
        replay = replay or Replay.at(panel, np.arange(len(panel)), np.zeros(len(panel), int), self.horizon)
        features = self.features(panel)
        unseen = np.zeros(len(panel), int)  # a new series learns its effects before its first origin
        np.maximum.at(unseen, replay.series, replay.back)
        effects = self.effects and self.effects.of(features, panel.before(unseen), self.task(panel))
        adjusted = self._adjusted(effects, features)
        forecasts = {member: adjusted.forecast(member, replay) for member in self.members}
        return adjusted.evidence(forecasts, replay)

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Fuse the members' forecasts of every series, a part of the panel at a time."""
        parts = panel.split(max(1, PART_VALUES // self.horizon))
        return Forecast.concat([fused(self.fusions, self.evidence(part), probabilities) for part in parts])

    def check(self, panel: Panel) -> None:
        """Require the covariates' future, and warn of series that end early or say too little."""
        if error := missing_future(panel, self.horizon):
            raise error
        if len(early := np.flatnonzero(panel.ends < panel.ends.max())):
            first = early[np.argsort(panel.ends[early], kind="stable")][:5]
            names = listing_ends(panel.names(first), panel.take(first).times(-1, 1), len(early))
            log.warning(f"Some series end before the others, and continue from their own ends: {names}.")
        observed = panel.per_series(lambda x: np.isfinite(x).sum(1), self.task(panel).memory)
        if len(few := np.flatnonzero(observed < FEWEST)):
            log.warning(
                f"The forecast for {listing(panel.names(few), 3)} rests on fewer than {FEWEST} values, "
                "and is little more than a guess."
            )
        if self.horizon > (rows := int(panel.lengths.max())):
            log.warning(
                f"pred_len={self.horizon} reaches further ahead than the history goes back ({rows} steps). "
                f"It counts the data's own steps, of which there is one {panel.clock.freq.words}."
            )
        if self.effects and (unfamiliar := self.effects.unfamiliar(self.features(panel), self.horizon)):
            log.warning(
                f"The future values of {listing(unfamiliar)} lie far outside those of the history, which "
                "cannot show what they will do. Their effect is held at that of the nearest familiar value."
            )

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
        self.effects = None
        if state["effects"]:
            features = [Feature(*fields) for fields in state["effects"]["features"]]
            if days := state.get("holidays"):
                features = renamed(features, str(self.settings.dataset.holidays), days)
            self.effects = Effects(**state["effects"] | {"features": features})
