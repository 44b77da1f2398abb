"""Numbers that stand for a missing value, such as -9999."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tefn.data.wording import count
from tefn.reading.options import Reading

NINES = [
    float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(4) if whole + part > 2
]
SIGNED = [*NINES, 6999, 7777, 7999, 8888, 2**15 - 1, 2**31 - 1, 1e20]
USUAL = np.array([*SIGNED, *np.negative(SIGNED), -99, -999.25, -(2**15), -(2**31), 2**16 - 1, 2**32 - 1])
HUGE = 1e30  # such as the largest number in single precision, or netCDF's 9.97e36
REPEATS = 3  # of a negative number that is not one of the usual codes
MIN_ID_ROWS = 10  # an id with this many other values is also judged by itself


def take_codes(
    numbers: pd.DataFrame, id_index: np.ndarray, reading: Reading, remembered: Mapping[str, list[float]]
) -> tuple[np.ndarray, dict[str, list[float]]]:
    """Find the codes for a missing value: a mask [rows, columns], and the codes that hold for whole columns.

    `remembered` are those of the training data, which a short input may not give away.
    """
    given = reading.options.missing
    coded = np.zeros(numbers.shape, bool)
    codes_by_column: dict[str, list[float]] = {}
    tallies: dict[str, list[tuple[str, int]]] = {}  # for each code, its columns and their counts of cells
    for position, name in enumerate(map(str, numbers)):
        values = numbers[name].to_numpy()
        missing_codes = list(remembered.get(name, ())) if given is None else given
        is_code = _holds(values, missing_codes)
        if given is None:
            rest = np.where(is_code, np.nan, values) if missing_codes else values
            new_codes, far = _find(rest, id_index, reading)
            is_code = is_code | far
            if missing_codes or new_codes:
                codes_by_column[name] = missing_codes + new_codes
        coded[:, position] = is_code
        for code, cells in zip(*np.unique(values[is_code], return_counts=True), strict=True):
            tallies.setdefault(f"{code:.8g}", []).append((name, int(cells)))
    for code, places in tallies.items():
        where = f"'{places[0][0]}'" + (f" and {count(len(places) - 1, 'more column')}" if places[1:] else "")
        taken = f"took {code} as missing in {count(sum(n for _, n in places), 'cell')} of {where}"
        if given is None:
            reading.warnings.append(f"{taken}. If it is a real value, set dataset.missing=[].")
        else:
            reading.notes.append(taken)
    return coded, codes_by_column


def _holds(values: np.ndarray, missing_codes: list[float] | np.ndarray) -> np.ndarray:
    """Which values are one of these codes, also in single precision, in which a file may keep -99.99."""
    exact = np.asarray(missing_codes, float)
    if not len(exact):
        return np.zeros(len(values), bool)
    return pd.Series(values, copy=False).isin(np.append(exact, exact.astype(np.float32))).to_numpy()


def _find(values: np.ndarray, id_index: np.ndarray, reading: Reading) -> tuple[list[float], np.ndarray]:
    suspect = _holds(values, USUAL) | (values >= HUGE) | (values <= -HUGE)
    lowest = values.min(initial=0, where=~suspect & (values < 0))
    if lowest < 0 and (values == lowest).sum() >= REPEATS:
        suspect |= values == lowest
    if reading.options.aggregate == "sum":  # 99.99 and 999 are prices, and a price's negative is a refund
        amounts = values[suspect]
        suspect[suspect] = (amounts >= 9999) | ((amounts < 0) & ~np.isin(-amounts, values))
    far = np.zeros(len(values), bool)
    if not suspect.any():
        return [], far
    others = np.where(suspect, np.nan, values)
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    suspects = np.unique(values[suspect])
    # A column without other values is a sensor that never worked, or a constant.
    is_code = _holds(suspects, USUAL) & (suspects <= -999) if np.isnan(low) else _far(suspects, low, high)
    missing_codes = suspects[is_code]
    far[suspect] = np.isin(values[suspect], missing_codes)
    suspect[suspect] = abs(values[suspect]) >= 999
    # 9999 is a code in a small shop's rows, though a large one sells more.
    if suspect.any() and id_index.max() > 0:
        rows = np.bincount(id_index[suspect], minlength=id_index.max() + 1).astype(bool)[id_index]
        by_id = pd.Series(others[rows]).groupby(id_index[rows])
        id_low, id_high, id_rows = by_id.agg(["min", "max", "count"]).loc[id_index[suspect]].to_numpy().T
        far[suspect] |= _far(values[suspect], id_low, id_high) & (id_rows >= MIN_ID_ROWS)
    return missing_codes.tolist(), far


def _far(code: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Whether a code lies far outside the other values. Among values of one sign, the other sign is odd."""
    width = high - low
    odd = (low >= 0) & (code != -high)  # a battery charges and discharges at one rate
    below = low - code > np.select([odd & (code <= -99), odd & (code <= -9)], [0, 0.1], 1) * width
    above = (code - high > width) & (code > 2 * high)
    return np.where(code < 0, below, above) & ((width > 0) | (abs(code) >= 999))
