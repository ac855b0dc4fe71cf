"""One self-contained HTML page from sections of text, figures and tables. All text is escaped."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from pyomo_sharing.report.cells import spelled
from pyomo_sharing.report.templating import environment

MOST_ROWS = 20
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
    terms: Mapping[str, str] = field(default_factory=dict)  # explained beside the figures


def those(drawn: Mapping[str, Figure], *names: str) -> list[Figure]:
    return [drawn[name] for name in names if name in drawn]


def caption(what: str, rows: pd.DataFrame, which: str) -> str:
    return what if len(rows) <= MOST_ROWS else f"{what}: the {MOST_ROWS} of {len(rows):,} {which}"


def render(title: str, lead: str, sections: Sequence[Section]) -> str:
    pages = environment()
    pages.filters |= {"embedded": _embedded, "spelled": spelled}
    return pages.get_template("page.html").render(title=title, lead=lead, sections=sections)


def _embedded(figure: Figure) -> str:
    """A picture rather than vectors, so that its size does not grow with the case."""
    drawn, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=_DPI)
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        packed, "png", optimize=True
    )
    return "data:image/png;base64," + base64.b64encode(packed.getvalue()).decode()
