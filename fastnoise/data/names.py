"""What the name of a column, a variable or an index says about time."""

from __future__ import annotations

import re
import unicodedata
from functools import cached_property

POSSIBLE, LIKELY, CERTAIN = 1, 2, 3


def vocabulary(**groups: str) -> dict[str, str]:
    """Each word, with the key of its group."""
    return {word: key.replace("_", " ") for key, words in groups.items() for word in words.split()}


_DATES = frozenset(["date", "dates", "datetime", "datenum", "datum", "fecha", "日付", "日期", "дата"])
_TIMES = _DATES.union(
    vocabulary(time="time times timestamp timestamps stamp epoch zeit zeitstempel temps tiempo tempo tijd tid"),
    ["время", "时间", "時間"],
)
_AGES = frozenset(["age", "ages", "bp", "b2k", "alter", "yrbp", "calbp", "kyrbp"])
_FRAMES = frozenset(["frame", "frames", "step"])
_COUNTERS = _FRAMES.union(
    vocabulary(counter="index idx i n no nr num number row rownames id sample samples record obs unnamed")
)
_UNITS = vocabulary(
    ps="ps picosecond picoseconds",
    ns="ns nanosecond nanoseconds",
    us="us μs usec microsecond microseconds micros",
    ms="ms msec millisecond milliseconds millis",
    s="s sec secs second seconds sekunden",
    min="min mins minute minutes minuten",
    h="h hr hrs hour hours stunden",
    day="d day days tag tage doy jd mjd bjd hjd",
    week="week weeks",
    month="month months",
    year="a y yr yrs year years jahr jahre annee ano anno yyyy",
    kyr="ka kyr kyrs ky kyrbp",
    Myr="ma myr",
)


def unit_named(text: str | None) -> str | None:
    """The usual short name of a unit of time, or None if the text is no such unit."""
    return _UNITS.get((text or "").strip().lower().replace("µ", "μ"))


class Named:
    """Something with a name, and perhaps a unit."""

    def __init__(self, name: str | None, unit: str | None = None) -> None:
        self.name, self.unit = name, unit

    @cached_property
    def words(self) -> list[str]:
        """The words of the name, in lower case and without accents."""
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", self.name or "")
        plain = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
        return re.findall(r"[^\W_]+", plain.lower())

    @property
    def time_rank(self) -> int:
        """CERTAIN for `time` or `t (s)`, LIKELY for `elapsed time` or `year`, POSSIBLE for `T`, else 0."""
        words = self.words
        if not words:
            return 0
        rest_is_unit = all(word in _UNITS or word == "utc" for word in words[1:])
        if (words[0] in _TIMES and rest_is_unit) or words[:2] == ["position", "t"]:  # as TrackMate has it
            return CERTAIN
        if words[0] == "t" and rest_is_unit:
            return CERTAIN if len(words) > 1 or self.name == "t" else POSSIBLE
        if _TIMES.intersection(words) or self.is_age or (words[0] in _UNITS and len(words[0]) > 1):
            return LIKELY
        return POSSIBLE if words in (["s"], ["ts"], ["tt"]) or words[-1] in ("year", "yr") else 0

    @property
    def time_unit(self) -> str | None:
        """The unit that times state, or that their name implies."""
        words = re.findall(r"[^\W_]+", self.unit or "") + self.words[::-1]
        if self.words in (["y"], ["a"], ["d"], ["h"]):
            words = words[:-1]
        stated = next(filter(None, map(unit_named, words)), None)
        return stated or ("year" if _AGES.intersection(self.words) - {"age", "ages", "alter"} else None)

    @property
    def is_date(self) -> bool:
        return bool(_DATES.intersection(self.words)) or self.words == ["yyyymmdd"]

    @property
    def is_age(self) -> bool:
        words = self.words + (self.unit or "").lower().split()
        return bool(_AGES.intersection(words)) or self.words in (["ka"], ["kyr"])

    @property
    def is_counter(self) -> bool:
        return bool(self.name) and all(word in _COUNTERS or word == "0" for word in self.words)

    @property
    def may_count(self) -> bool:
        """As `time index` may."""
        return bool(_COUNTERS.intersection(self.words))

    @property
    def is_frame(self) -> bool:
        """Whether it counts steps of time, rather than rows."""
        return self.is_counter and bool(_FRAMES.intersection(self.words))
