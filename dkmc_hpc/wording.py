"""Numbers as people read them."""

import math
from collections.abc import Sequence

_LONG_TIMES = ((1.0, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns"))


def with_error(value: float, error: float, sign: str = "+/-") -> str:
    """Both to the error's second digit. One of rounding or of a quadrature is left out."""
    error = 0 if error < 1e-5 * abs(value) else error
    if not (math.isfinite(error) and error > 0):
        return f"{value:.4g}" + ("" if error == 0 else " (no error bar)")
    digits = 1 - math.floor(math.log10(error))
    power = math.floor(math.log10(max(abs(value), error)))
    if power < -4:
        return f"({with_error(value / 10**power, error / 10**power, sign)})e{power}"
    return f"{value:.{max(digits, 0)}f} {sign} {error:.{max(digits, 0)}f}"


def picoseconds(seconds: float) -> str:
    """Or the larger unit that suits a long time."""
    size, unit = next((pair for pair in _LONG_TIMES if seconds >= pair[0]), (1e-12, "ps"))
    return f"{seconds / size:.4g} {unit}"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def percent(share: float) -> str:
    return "under 0.1%" if abs(share) < 1e-3 else f"{share:+.1%}"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
