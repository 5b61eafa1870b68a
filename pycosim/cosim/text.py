"""Text as a signal. The master moves only numbers, so each distinct string is sent as its index in a table."""

_strings = [""]
_codes = {"": 0}


def encode(string: str) -> float:
    if string not in _codes:
        _codes[string] = len(_strings)
        _strings.append(string)
    return float(_codes[string])


def decode(code: float) -> str:
    return _strings[int(code)]
