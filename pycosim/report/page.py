"""A template and its figures as one HTML file that needs no network."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2

from pycosim import __version__
from pycosim.base.files import write_text
from pycosim.report.verdict import number


def save_page(template: str, path: Path, **content: Any) -> None:
    plotly = find_spec("plotly")
    assert plotly is not None
    library = (Path(str(plotly.origin)).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["number"] = number
    pages.filters["file_name"] = lambda path: Path(path).name
    pages.filters["vector_name"] = lambda element: element.partition("[")[0]
    write_text(path, pages.get_template(template).render(plotly=library, version=__version__, **content))
