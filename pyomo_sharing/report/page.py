"""One self-contained HTML page from sections of text, figures and tables. All text is escaped."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import jinja2
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from pyomo_sharing import __version__
from pyomo_sharing.report.cells import spelled

_DPI = 190  # sharp on a phone's screen


@dataclass(frozen=True, eq=False)
class Section:
    title: str = ""
    paragraphs: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # by caption
    facts: Mapping[str, str] = field(default_factory=dict)  # by topic, in a box
    tag: str = ""
    failed: bool = False


def render(title: str, lead: str, sections: Sequence[Section]) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("pyomo_sharing.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"embedded": _embedded, "spelled": spelled}
    return pages.get_template("page.html").render(
        title=title, lead=lead, sections=sections, version=__version__
    )


def _embedded(figure: Figure) -> str:
    """A picture rather than vectors, so that its size does not grow with the case."""
    drawn, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=_DPI)
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        packed, "png", optimize=True
    )
    return "data:image/png;base64," + base64.b64encode(packed.getvalue()).decode()
