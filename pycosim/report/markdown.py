"""summary.md, for the page of a CI job."""

import re
from collections.abc import Iterable
from pathlib import Path

from pycosim.base.files import for_xml, write_text
from pycosim.batches.results import BatchResults
from pycosim.report import findings

_MARKS = {"good": "✅ ", "bad": "❌ ", "doubtful": "⚠️ "}


def save_markdown(results: BatchResults, path: Path) -> None:
    headline, (columns, rows) = findings.headline(results), findings.overview(results)
    lines = [f"## {_MARKS[headline.tone]}{_text(results.plan.name)}", "", f"**{_text(headline.text)}**", ""]
    lines += [f"- {_MARKS.get(remark.tone, '')}{_text(remark.text)}" for remark in findings.remarks(results)]
    lines += ["", _row(["", *columns]), "|---|" + "---:|" * len(columns)]
    lines += [
        _row([f"{name} ({unit})" if unit else name, *(cell.text for cell in cells)]) for name, unit, cells in rows
    ]
    if worst_cases := findings.worst_cases(results):
        lines += ["", "### Flights to look at"]
        for case in worst_cases:
            settings = case.settings and f" ({_text(case.settings)})"
            command = "    " + case.command.replace("\n", "\n    ")
            lines += ["", f"**{_text(case.label)}**{settings}: {_text(case.what)}", "", command]
    if results.warnings:
        lines += ["", "### Warnings", "", *(f"- {_text(warning)}" for warning in results.warnings)]
    write_text(path, "\n".join(lines) + "\n")


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(map(_text, cells))} |"


def _text(text: str) -> str:
    """Escape users' text. An underscore within a word does not mark emphasis, so it is not escaped."""
    text = for_xml(" ".join(text.split())).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*\[\]|#~$!@]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
