"""Units in their usual spellings, and dates."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

DATENUM_1970 = 719_529  # MATLAB counts days from the year 0
DAY_NS = 86_400 * 10**9
FIRST_GREGORIAN_YEAR = 1583  # before it, netCDF's calendar and Python's differ by days


def _spelt(factors: dict[str, float]) -> dict[str, float]:
    return {spelling: factor for spellings, factor in factors.items() for spelling in spellings.split()}


DEGREES = _spelt({"deg degs degree degrees arc_degree °": 1, "rad rads radian radians": 180 / math.pi})
METRES = _spelt({"m metre metres meter meters": 1, "km kilometre kilometres kilometer kilometers": 1000})
HERTZ = _spelt({"hz hertz 1/s /s s-1 s^-1": 1, "khz kilohertz": 1000})
NANOSECONDS = _spelt(
    {
        "ns nsec nsecs nanosec nanosecond nanoseconds": 1,
        "us μs usec usecs μsec microsec microsecs microsecond microseconds": 10**3,
        "ms msec msecs millisec millisecs millisecond milliseconds": 10**6,
        "s sec secs second seconds": 10**9,
        "min mins minute minutes": 60 * 10**9,
        "h hr hrs hour hours": 3600 * 10**9,
        "d day days": DAY_NS,
    }
)

_DATE = re.compile(
    r"(?P<year>\d{4})-(?P<month>\d\d?)-(?P<day>\d\d?)"
    r"(?:(?:t|\s+)(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:\.(?P<fraction>\d*))?)?)?)?"
    r"\s*(?:z|utc|gmt)?"
    r"(?:\s*(?P<sign>[+-]|(?<=\s))(?P<zone_hours>[01]?\d)(?::?(?P<zone_minutes>[0-5]\d))?)?(?:\s*utc)?"
)


class TimeUnit(NamedTuple):
    tick_ns: int
    zero_ns: int  # the Unix time that a value of 0 stands for


def plain(unit: str) -> str:
    """As the tables spell it. Folding the case also makes the micro sign a Greek mu."""
    return " ".join(unit.casefold().split())


def time_unit(unit: str) -> TimeUnit | None:
    if plain(unit) == "datenum":
        return TimeUnit(DAY_NS, -DATENUM_1970 * DAY_NS)
    tick, since, date = plain(unit).partition(" since ")
    zero_ns = date_ns(date) if since else 0
    return None if tick not in NANOSECONDS or zero_ns is None else TimeUnit(int(NANOSECONDS[tick]), zero_ns)


def date_ns(text: str) -> int | None:
    """The Unix time of a date, which is UTC unless it says otherwise; None if the text is no date."""
    match = _DATE.fullmatch(plain(text))
    if match is None or int(match["year"]) < FIRST_GREGORIAN_YEAR:
        return None
    fields = match.groupdict("0")
    year, month, day, hour, minute, second = (int(field) for field in match.groups("0")[:6])
    try:
        local = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    ahead = timedelta(hours=int(fields["zone_hours"]), minutes=int(fields["zone_minutes"]))
    ahead_s = -ahead.total_seconds() if fields["sign"] == "-" else ahead.total_seconds()
    return int(local.timestamp() - ahead_s) * 10**9 + int(fields["fraction"].ljust(9, "0")[:9])
