"""The ensemble: a `Model` made of `Model`s, which are backtested, weighed, and then fitted on all rows."""

import logging
import time
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from tefn.config.compose import compose
from tefn.config.settings import GRADIENT_OPTIONS, Settings
from tefn.data.panel import Panel
from tefn.data.wording import listing
from tefn.datasets.export import Export, missing_future, ragged_panel, read_export
from tefn.datasets.sources import own_file
from tefn.errors import TefnError
from tefn.evaluation.origins import Replay
from tefn.forecasting.auto import explanation, newer
from tefn.forecasting.auto.bands import Band
from tefn.forecasting.auto.effects import ROWS, Effects
from tefn.forecasting.auto.evidence import Adjusted, Evidence
from tefn.forecasting.auto.features import Feature, Features, holiday_calendar, holiday_days, renamed
from tefn.forecasting.auto.scores import deviations, score_windows, standardised
from tefn.forecasting.auto.validation import Validation, hold_out
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.members import MEMBERS
from tefn.forecasting.members.smoothing import FEWEST
from tefn.forecasting.model import SILENT, Model, Standalone
from tefn.reading.read import Parsed, Source, listing_ends
from tefn.training.devices import as_found, choose_device
from tefn.training.recipes.base import Progress

log = logging.getLogger(__name__)

SET_BY_MEMBERS = ("seq_len", "size", "solver", "noise", "trainer.max_epochs", "trainer.limit_val_batches")


class AutoModel(Standalone):
    reads_covariates = True
    nonnegative = "auto"
    members: list[Model]
    weights: np.ndarray  # [2, members]: for ordinary series, and for intermittent ones
    bands: list[Band]  # likewise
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
        if options := sorted(set(settings.model) - {"name", "_target_"}):
            raise TefnError(f"model=auto has no options. Leave model.{options[0]} out.")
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
        started = time.perf_counter()
        task = self.task(panel)
        features = self.features(panel)
        self.deviation = deviations(panel)
        with as_found(choose_device(self.settings.trainer["accelerator"])):
            self._weigh_members(panel, features)
            self._drop_idle_members(panel)
            log.info("Fitting on all rows ...")
            self.effects = Effects.fit(features, panel, task)
            rest = self._adjusted(self.effects, features).rest
            for member in self.members:
                member.fit(rest)
        self._note_idle_options()
        self.metrics["time/fit_s"] = time.perf_counter() - started
        self.recent = panel.tail(task.memory + max(task.freq.seasons, default=1))

    def _weigh_members(self, panel: Panel, features: Features) -> None:
        """Fit the suitable members without the newest rows, and set weights, bands and scores from those."""
        task = self.task(panel)
        held, replay = hold_out(panel, task)
        adjusted = self._adjusted(Effects.fit(features, panel.before(held), task), features)
        earlier = adjusted.rest.before(held)
        candidates = [kind(self.settings) for kind in MEMBERS]
        self.members = [member for member in candidates if member.suits(earlier)]
        prior = np.array([member.prior for member in self.members])
        self.weights = np.tile(prior / prior.sum(), (2, 1))
        self.bands = [Band.usual()] * 2
        self.metrics = {}
        if not np.isfinite(replay.truth).any():
            return
        *others, last = (member.name for member in self.members)
        log.info(f"Backtesting {', '.join(others)} and {last} on the newest rows ...")
        for member in self.members:
            member.fit(earlier)
        evidence = adjusted.evidence(self.members, replay)
        validation = Validation(replay, evidence, panel.scales()[replay.series], self.weights[0])
        self.weights, self.bands = validation.calibrate(np.ones(len(replay), bool))
        error = evidence.fused(self.weights, self.bands).point - replay.truth
        self.metrics = standardised(error, self.deviation[replay.series], "val")
        self.metrics["val/windows"] = len(replay)
        self.metrics |= score_windows(validation.cross_fitted(), replay, panel, self.deviation, self.settings)

    def _drop_idle_members(self, panel: Panel) -> None:
        """Record each member's mean weight, and drop those with none. Smoothing stays, and stands in."""
        shares = self.weights[panel.intermittent.astype(int)].mean(0)
        for member, share in zip(self.members, shares, strict=True):
            self.metrics[f"model/weight_{member.name}"] = float(share)
        self.weights[:, 0] += self.weights[:, 1:][:, shares[1:] == 0].sum(1)  # for an absent kind of series
        kept = [place for place, share in enumerate(shares) if share > 0 or place == 0]
        self.members = [self.members[place] for place in kept]
        self.weights = self.weights[:, kept]

    def _note_idle_options(self) -> None:
        """Warn of the options of training that were changed, if the data was too small to train a network."""
        if any(kind.trains and f"model/weight_{kind.name}" in self.metrics for kind in MEMBERS):
            return
        usual = compose({})
        trainer = self.settings.trainer
        idle = [name for name in ("seed", "callbacks") if getattr(self.settings, name) != usual.get(name)]
        idle += [f"trainer.{name}" for name in trainer if trainer[name] != usual["trainer"].get(name)]
        for option in idle:
            if not self.why_unused(option):
                log.warning(f"{option} has no effect: model=auto trained no network on this data.")

    def features(self, panel: Panel) -> Features:
        """Give the panel's covariates and calendar, as the regression of effects reads them."""
        return Features(panel, self.settings.dataset.holidays, self.horizon, ROWS)

    def _adjusted(self, effects: Effects | None, features: Features) -> Adjusted:
        """Take the effects, if there are any, out of the panel that the features belong to."""
        return Adjusted(*effects.taken_out(features, self.horizon)) if effects else Adjusted(features.panel)

    def evidence(self, panel: Panel, replay: Replay | None = None) -> Evidence:
        """Have every member forecast from each series' end, or from a replay's origins."""
        replay = replay or Replay.at(panel, np.arange(len(panel)), np.zeros(len(panel), int), self.horizon)
        features = self.features(panel)
        unseen = np.zeros(len(panel), int)  # a new series learns its effects before its first origin
        np.maximum.at(unseen, replay.series, replay.back)
        effects = self.effects and self.effects.of(features, panel.before(unseen), self.task(panel))
        return self._adjusted(effects, features).evidence(self.members, replay)

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Forecast every series as the weighted mean of the members."""
        return self.evidence(panel).fused(self.weights, self.bands, probabilities)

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
        """Give the members' states, their weights, the bands and the effects."""
        effects = self.effects
        state = {
            "members": {member.name: member.state() for member in self.members},
            "weights": self.weights,
            "bands": [band._asdict() for band in self.bands],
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
        self.weights = state["weights"]
        self.bands = [Band(**band) for band in state["bands"]]
        self.deviation = state["deviation"]
        self.effects = None
        if state["effects"]:
            features = [Feature(*fields) for fields in state["effects"]["features"]]
            if days := state.get("holidays"):
                features = renamed(features, str(self.settings.dataset.holidays), days)
            self.effects = Effects(**state["effects"] | {"features": features})
