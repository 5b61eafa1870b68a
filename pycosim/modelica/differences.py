"""Which temperatures are differences. rumoca drops the annotation that says so, so it is read from the text."""

import re

from pycosim.modelica.frontend import FlatModel

_REST = r'((?:"(?:[^"\\]|\\.)*+"|[^;"])*+);'  # of a declaration
_MARK = re.compile(r"\babsoluteValue\s*=\s*(true|false)\b")


def is_difference(flat: FlatModel, name: str) -> bool:
    """Whether the variable, or the nearest of its types to say, has `annotation(absoluteValue = false)`."""
    declaration = flat.tree["variables"][name]
    if not re.fullmatch(r"m?K|deg\w+", declaration["unit"] or ""):  # no other unit converts with an offset
        return False
    span = declaration["source_span"]
    file = flat.source.texts[path] if (path := flat.files.get(span["source"])) else ""
    own = re.match(_REST, file.encode()[span["end"] :].decode(errors="replace"))
    kind = re.split(r"[^\w.]", flat.text({"span": span}))[0]  # the span begins with the type's name
    text, seen = own[1] if own else "", set()
    while not (mark := _MARK.search(text)):
        kind = kind.rpartition(".")[2]
        pattern = rf"\b(?:type|connector)\s+{re.escape(kind)}\s*=\s*(?:(?:input|output)\s+)?([\w.]+){_REST}"
        found = next(filter(None, (re.search(pattern, x) for x in (file, *flat.source.texts.values()))), None)
        if not found or kind in seen:
            return kind == "TemperatureDifference"  # the standard library's
        seen.add(kind)
        kind, text = found.groups()
    return mark[1] == "false"
