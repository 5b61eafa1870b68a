"""A column's heading as a name and a unit, and which headings mean the time."""

import re
from collections.abc import Sequence

_TIME_UNITS = {
    "s|secs?|seconds?|sek|sekunden": 1.0,
    "ms|msecs?|millis|millisecs?|milliseconds?": 1e-3,
    "[uµμ]s|[uµμ]secs?|micros|microsecs?|microseconds?": 1e-6,
    "ns|nsecs?|nanos|nanosecs?|nanoseconds?": 1e-9,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
}
_TIME_UNIT = "|".join(_TIME_UNITS)
_TIME_WORD = "time|timestamp|stamp|datetime|date|elapsed|uptime|clock|epoch|unix|utc|zeit|temps|tiempo|tempo|tijd|tid"
# Names of the time column, the most certain first. A capital T is more often a temperature.
_TIME_NAMES = (
    "(?i:time)|t",
    rf"(?i)time[_ ]?({_TIME_UNIT})",
    rf"(?i)time[_ ]?stamp([_ ]?({_TIME_UNIT}))?",
    "(?i)time_.*",
    rf"t[_ ]({_TIME_UNIT})",
    rf"(?i)millis|micros|(milli|micro)?seconds|date[_ /]?time|zeit|elapsed([_ ]?time)?([_ ]?({_TIME_UNIT}))?",
    "T",
)
_SYMBOL = (
    rf"[nuµμmcdhkM]?(?:m|g|s|A|N|Nm|Pa|J|W|Wh|Ah|V|Hz|bar|rad|[lL])|K|G|°[CF]?|deg[CF]?|%|{_TIME_UNIT}"
    r"|(?i:rpm|rev|dps|ft|feet|in|mph|kph|kn|kts?|knots?|psi|lbf?|degrees?|radians?|(?:milli|centi|kilo)?met(?:er|re)s?)"
)
_POWER = rf"(?:{_SYMBOL})(?:\^?-?\d|[²³])?"
_UNIT = re.compile(rf"(?:1/)?{_POWER}(?: ?[/*·. ] ?{_POWER}){{0,4}}")
_MARKED = re.compile(r"(.+?)(?:\s*\[([^\]]*[^\]\d, ][^\]]*)\]|\s+\((.+)\))", re.DOTALL)  # u[1] has no unit
# These hold a unit only if it is a well-known one: der(x), u(t) and lift/drag are names.
_JOINED = re.compile(r"(?!(?:der|abs|sin|cos|tan|exp|log|sqrt)\()([^(]+?)[_/]?\( *(.+?) *\)")
_DIVIDED = re.compile(r"([^/]+?) */ *\(?(.+?)\)?")


def has_a_plain_unit(heading: str) -> bool:
    """Whether it is like `v [m/s]` or `v (m/s)`, which cannot be one name."""
    return bool(_MARKED.fullmatch(heading))


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """From `v [m/s]`, `v (m/s)`, `v(m/s)` or `v/(m/s)`."""
    if match := _MARKED.fullmatch(heading):
        unit = (match[2] or match[3]).strip()
        return match[1].removesuffix(" /"), None if unit == "-" else unit
    for form in (_JOINED, _DIVIDED):
        if match := form.fullmatch(heading):
            name, unit = match.groups()
            is_time = seconds_in(unit) is not None
            is_rate = form is _DIVIDED and is_time  # such as counts/s
            if (is_time and suggests_time(name)) or (_UNIT.fullmatch(unit) and not is_rate):
                return name, unit
    return heading, None


def words_in(text: str) -> list[str]:
    """In lower case. `TimeUS`, `time_us` and `timeus` all give time and us."""
    text = re.sub(r"(?i)of[_ ]?day", "", text)  # which is no unit
    text = re.sub(rf"(?i)(time|stamp|elapsed)({_TIME_UNIT})$", r"\1 \2", text)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-zA-Z])", " ", text).lower())


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, also within words such as `ms since boot`. None for any other text, or `10 ms`."""
    if re.search(r"[\d/*^]", unit.replace("1970", "")):
        return None
    words = [unit.lower()] if _seconds(unit.lower()) else words_in(unit)
    found = {seconds for word in words if (seconds := _seconds(word))}
    is_product = any(_UNIT.fullmatch(word) and not _seconds(word) and word != "in" for word in words)
    return found.pop() if len(found) == 1 and not is_product and not {"milli", "micro", "nano"} & {*words} else None


def seconds_named(name: str) -> float | None:
    """The length of the unit in a time column's name: `time_ms`, `TimeUS`, `millis`."""
    words = words_in(name)
    is_scaled = re.search(r"[0-9][_ ]", name) and len(words) > 1 and words[-2].isdecimal()  # as in time_10_ms
    # A single letter is a unit only at the end of a name such as time_s.
    units = [w for w in words if len(w) > 1 or (w == words[-1] and (w == "s" or suggests_time(name)))]
    found = [seconds for word in units if (seconds := _seconds(word))]
    return found[0] if found and not is_scaled else None


def _seconds(word: str) -> float | None:
    return next((seconds for spellings, seconds in _TIME_UNITS.items() if re.fullmatch(spellings, word)), None)


def suggests_time(name: str) -> bool:
    return any(re.fullmatch(f"t|{_TIME_WORD}", word) for word in words_in(name))


def time_place(names: Sequence[str]) -> int:
    """The index of the time column: the one that is named so, or else the first."""
    named = (place for pattern in _TIME_NAMES for place, name in enumerate(names) if re.fullmatch(pattern, name))
    return next(named, 0)
