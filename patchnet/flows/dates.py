"""Calendar dates, as days since a model's `start`."""

import datetime
import re
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from patchnet.errors import InputError

Date: TypeAlias = datetime.date | np.datetime64 | str
Time: TypeAlias = float | Date
"""A number, a date, or arithmetic of parameters."""
DAY = pd.Timedelta(days=1)
_ISO = re.compile(r"\s*\d{4}-\d\d?-\d\d?([T ]\d\d:\d\d(:[\d.]+)?)?\s*")


def is_date(value: object) -> bool:
    return isinstance(value, datetime.date | np.datetime64) or (isinstance(value, str) and bool(_ISO.fullmatch(value)))


def as_date(value: object, where: str) -> pd.Timestamp:
    """A time zone is dropped, which keeps the local date."""
    try:
        if is_date(value) and (found := pd.Timestamp(value)) is not pd.NaT:
            return found if found.tzinfo is None else found.tz_localize(None)
    except ValueError:
        pass
    raise InputError(f"{where} is {value!r:.60}; it must be a date, written as 2026-01-05")


def days(value: object, start: pd.Timestamp | None, where: str) -> float:
    if start is None:
        raise InputError(f"{where} is the date {value}, but there is no `start`. Give the date of time 0 as `start`.")
    return float((as_date(value, where) - start) / DAY)


def dates(times: ArrayLike, start: pd.Timestamp) -> pd.DatetimeIndex:
    """To the second. A time that is NaN has no date."""
    seconds = np.rint(np.asarray(times, dtype=float) * 86_400)
    if np.nanmax(np.abs(seconds), initial=0) > 2e11:
        raise InputError("the run goes too far into the future for dates. Shorten it, or leave `start` out.")
    return pd.DatetimeIndex(start.as_unit("s").to_datetime64() + seconds.astype("timedelta64[s]"), name="date")


def moment(time: float, start: pd.Timestamp | None, unit: str = "") -> str:
    """A time as a message gives it."""
    return f"{unit or 't ='} {time:g}" + ("" if start is None else f" ({dates([time], start)[0]:%Y-%m-%d})")


def spacing(times: pd.Index) -> float | None:
    """The commonest gap between distinct times, in days if they are dates; the least, among equally common ones."""
    ordered = times.unique().sort_values()
    gaps = np.diff(ordered.to_numpy())
    gaps = gaps / np.timedelta64(1, "D") if isinstance(times, pd.DatetimeIndex) else gaps
    sizes, counts = np.unique(np.round(gaps, 9), return_counts=True)
    return float(sizes[counts.argmax()]) if len(sizes) else None
