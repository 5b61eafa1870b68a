"""junit.xml: for each variant, a test that its flights finish, one for each requirement, and one for the baseline."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from xml.etree import ElementTree

from pycosim.base.files import for_xml, write_text
from pycosim.batches.results import BatchResults
from pycosim.report.findings import counted

MOST_LISTED = 20


def save_junit(results: BatchResults, path: Path) -> None:
    table, root = results.table, ElementTree.Element("testsuites", name=results.plan.name)

    def add(name: str, problem: str | None, message: str, details: Iterable[tuple[int, str]]) -> None:
        test = ElementTree.SubElement(suite, "testcase", classname=f"{results.plan.name}.{group}", name=name)
        listed = (f"{results.label(row)}: {what}\n    {results.replay_command(row)}" for row, what in details)
        note = (
            ElementTree.SubElement(test, problem, message=message)
            if problem
            else ElementTree.SubElement(test, "system-out")
        )
        note.text = "\n".join([message, *islice(listed, MOST_LISTED)])

    for group, rows in table.groupby(results.groups, sort=False):
        suite = ElementTree.SubElement(root, "testsuite", name=f"{results.plan.name}.{group}")
        causes = {row: results.why_unfinished(row) for row in rows.index[rows["status"] != "ok"]}
        problem = "error" if results.fatal.index.isin(rows.index).any() else None
        add("finishes", problem, f"{len(causes):,} of {counted(len(rows), 'flight')} did not finish", causes.items())
        for check in (check for check in results.checks if check.group == group):
            misses = ((row, causes.get(row) or check.shown(row)) for row in check.misses)
            add(check.demand, None if check.passed else "failure", check.finding, misses)
        if results.comparison:
            worse = [(row, what) for row, what in results.comparison.by_row.items() if row in rows.index]
            compared = int(rows.index.isin(results.comparison.compared).sum())
            found = f"{len(worse):,} regressed, of {counted(compared, 'flight')} that the baseline has too"
            add(
                "no regression from the baseline", "failure" if worse else None if compared else "skipped", found, worse
            )
    for element in (root, *root):
        for attribute, tag in (
            ("tests", "testcase"),
            ("failures", "failure"),
            ("errors", "error"),
            ("skipped", "skipped"),
        ):
            element.set(attribute, str(len(element.findall(f".//{tag}"))))
    del root.attrib["skipped"]  # Jenkins's schema allows it only on a suite
    ElementTree.indent(root)
    text = for_xml(ElementTree.tostring(root, encoding="unicode"))
    write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n')
