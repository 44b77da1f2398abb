"""The benchmarks: where each file lives, what it must be and how it is split."""

from dataclasses import dataclass

from tefn.data.table import SplitRows

LIBRARY_URL = (
    "https://huggingface.co/datasets/thuml/Time-Series-Library/resolve/"
    "2b66e59ee19dac8f6f19fb5d4997f289fdfea357/{path}"
)
GITHUB = "https://raw.githubusercontent.com"
ETT_URL = GITHUB + "/zhouhaoyi/ETDataset/1d16c8f4f943005d613b5bc962e9eeb06058cf07/{path}"
LSTNET_FILES = GITHUB + "/laiguokun/multivariate-time-series-data/7f402f185cc2435b5e66aed13a3b560ed142e023"
ASTGNN_FILES = GITHUB + "/guoshnBJTU/ASTGNN/9c2e19b98c4cedf1f35214d8789685b6381b3aad"

HORIZONS = (96, 192, 336, 720)


@dataclass(frozen=True)
class Benchmark:
    title: str
    path: str
    freq: str
    rows: int
    channels: int
    sha256: str
    split: SplitRows | None = None  # None: by `shares`
    urls: tuple[str, ...] = (LIBRARY_URL,)  # {path} stands for `path`, and a .gz file is unpacked
    shares: tuple[float, float] = (0.7, 0.2)  # of the rows, for training and test
    horizons: tuple[int, ...] = HORIZONS  # those that papers report
    start: str | None = None  # the first row's time, for a file that has no header and no dates


def _ett(title: str, per_hour: int, sha256: str) -> Benchmark:
    month = 30 * 24 * per_hour
    return Benchmark(
        title,
        f"ETT-small/{title}.csv",
        "h" if per_hour == 1 else "15min",
        17_420 * per_hour,
        7,
        sha256,
        SplitRows(12 * month, 16 * month, 20 * month),
        (LIBRARY_URL, ETT_URL),
    )


def _pems(title: str, start: str, days: int, sensors: int, sha256: str) -> Benchmark:
    return Benchmark(
        title,
        f"PEMS/{title}.npz",
        "5min",
        days * 24 * 12,
        sensors,
        sha256,
        urls=(f"{ASTGNN_FILES}/data/{title}/{title}.npz",),
        shares=(0.6, 0.2),
        horizons=(12, 24, 48, 96),
        start=start,
    )


BENCHMARKS = {
    "etth1": _ett("ETTh1", 1, "f18de3ad269cef59bb07b5438d79bb3042d3be49bdeecf01c1cd6d29695ee066"),
    "etth2": _ett("ETTh2", 1, "a3dc2c597b9218c7ce1cd55eb77b283fd459a1d09d753063f944967dd6b9218b"),
    "ettm1": _ett("ETTm1", 4, "6ce1759b1a18e3328421d5d75fadcb316c449fcd7cec32820c8dafda71986c9e"),
    "ettm2": _ett("ETTm2", 4, "db973ca252c6410a30d0469b13d696cf919648d0f3fd588c60f03fdbdbadd1fd"),
    "weather": Benchmark(
        "Weather", "weather/weather.csv", "10min", 52_696, 21,
        "34ee981d07313e51da2a50bb600072c8ae4a69cb4b0651f4cb93a069d7a2ba63",
    ),
    "exchange": Benchmark(
        "Exchange", "exchange_rate/exchange_rate.csv", "D", 7_588, 8,
        "48b4d9d3d508f5104162e85b9a6042e3557fde11aa9f2944eba8c0d0efc89842",
    ),
    "electricity": Benchmark(
        "Electricity", "electricity/electricity.csv", "h", 26_304, 321,
        "7e45845d54c5219bad0ae6bc1b5316cf8ff9cead5d33fa998a5a51c2e4a497ad",
    ),
    "traffic": Benchmark(
        "Traffic", "traffic/traffic.csv", "h", 17_544, 862,
        "cb06463d56fa17d87f47027cd9389ceae82a69eddee51cdb61480e120dab0b16",
    ),
    "ili": Benchmark(
        "ILI", "illness/national_illness.csv", "7D", 966, 7,
        "93601f64d2566dc796ca4305adad8b8560c2db1a1ff04543c3bd813a7263570a",
        horizons=(24, 36, 48, 60),
    ),
    "solar": Benchmark(
        "Solar-Energy", "Solar/solar_AL.txt", "10min", 52_560, 137,
        "230327ef72d2abb387939d4a35d6fd34f1066071bc7c40ce7ecf5531a0122ac2",
        urls=(f"{LSTNET_FILES}/solar-energy/solar_AL.txt.gz",), start="2006-01-01",
    ),
    "pems03": _pems(
        "PEMS03", "2018-09-01", 91, 358, "34859517425eded66a0014db63de54b95d0428c38890741a1710ed4d3b043de8"
    ),
    "pems04": _pems(
        "PEMS04", "2018-01-01", 59, 307, "95a3c9b720fffdb85f0330d09bfab41b0b3cad0ca86c0d7d5f3accacb4ac999a"
    ),
    "pems07": _pems(
        "PEMS07", "2017-05-01", 98, 883, "a07887e610aa986276209bc9384d14ed7858fdcad1ded67f53dca19eb828600b"
    ),
    "pems08": _pems(
        "PEMS08", "2016-07-01", 62, 170, "e1d03ce74e9fb79149e6e7c37c680214822c4a285baa2f42278cacabcd25c075"
    ),
}  # fmt: skip
