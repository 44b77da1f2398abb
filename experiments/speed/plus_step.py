"""One TEFN+ step at horizon 720 on a tenth of Traffic's channels, and on all. Run with `python -m`."""

import resource

from experiments.speed.__main__ import RSS_PER_MB
from tefn.data.benchmarks import generated_series
from tefn.data.catalogue import BENCHMARKS
from tefn.presets import compose
from tefn.training.devices import reuse_freed_memory
from tefn.training.settings import Settings
from tefn.training.timing import time_steps


def main() -> None:
    reuse_freed_memory()
    settings = Settings.from_dict(compose({"model": "tefn_plus", "pred_len": 720, "model.period": 168}))
    for channels in (BENCHMARKS["traffic"].channels // 10, BENCHMARKS["traffic"].channels):
        step = time_steps(settings, generated_series(4_000, channels), settings.batch_size)["time/step_ms"]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / RSS_PER_MB
        print(f"{channels} channels: {step:.0f} ms a step, {peak:.0f} MB at the peak")


if __name__ == "__main__":
    main()
