"""Numbers and names as messages put them."""

from collections.abc import Sequence


def count(number: int, noun: str) -> str:
    """Write a number with its noun, such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(names: Sequence[str], longest: int = 6) -> str:
    """Quote the first few names, and say how many more there are."""
    more = f" and {len(names) - longest:,} more" if len(names) > longest else ""
    return ", ".join(f"'{name[:40]}'" for name in names[:longest]) + more


def amount(value: float, digits: int = 2) -> str:
    """Round a number as a person would say it: 0.042, 8.5, 80, 1,300."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e15 else f"{rounded:g}"


def against_naive(mase: float, naive_mase: float, season: int) -> str:
    """Say how an error compares with that of the seasonal naive forecast."""
    naive = "seasonal naive, which repeats the last season" if season > 1 else "repeating the last value"
    if not naive_mase:
        return f"no better than {naive}, which made no error"
    return f"{abs(1 - mase / naive_mase):.0%} {'less' if mase <= naive_mase else 'MORE'} error than {naive}"
