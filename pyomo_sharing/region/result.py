"""The Region: an absorbable region with its facets' causes, and its JSON form."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.networks import caveats_of
from pyomo_sharing.region.display import Displayed, at_time, json_number, kw, number
from pyomo_sharing.region.geometry.polytope import Polytope, polytope
from pyomo_sharing.text import counted, listed, named

_FORMAT = 1
_SETTINGS = ("algorithm", "scheme", "network", "solver", "time")
_FIGURES = ("dimension", "gap", "iterations", "lp_solves", "reason")


@dataclass(frozen=True, eq=False, repr=False)
class Region(Displayed, Polytope):
    """The renewable outputs w that a case can absorb, as the polyhedron `A w <= b`.

    With a `gap`, it is an inner polytope of those outputs.

    Attributes
    ----------
    axes : tuple of str
        The bus of each coordinate of w, which is that bus's total output in kW.
    A, b : numpy.ndarray
        The irredundant inequalities, with `b` in kW. A flat region's equalities come last, in pairs. An
        empty region has the one row `0 <= -1`.
    vertices, rays : pandas.DataFrame
        With a column for each axis: the vertices in kW, and the directions in which the region has no end.
    facets : pandas.DataFrame
        For each row of `A`: the `inequality` and the `limits` that form it in words, and its `lines` by id.
    status : str
        "bounded", "unbounded", "flat" or "empty".
    volume : float
        In kW to the power of the number of axes. It is 0 if flat or empty, and inf if unbounded.
    dimension : int
        Below the number of axes if the region is flat, and -1 if it is empty.
    output : pandas.Series
        The case's own output in kW, by bus: the operating point.
    outer : Polytope
        Holds every absorbable output. It is this polytope, enlarged `1 + gap` times about an inner point.
    gap : float
        A share, at most the tolerance. It is 0 for an exact region.
    steps : tuple of Polytope
        The polytopes of "cutting-plane", from its first box to the last. "ray" keeps none.
    iterations : int
        The number of cuts plus one, or 0 for an empty region or a single point.
    lp_solves : int
        The number of linear programs solved, those of the first survey included.
    reason : str
        Why the region is empty, if it is.
    algorithm, scheme, network, solver : str
        What the region was computed with.
    time : str
        The start of the period. It is "0" in a case without profiles.
    summary : dict
        The headline figures as plain JSON values.
    """

    facets: pd.DataFrame
    volume: float
    dimension: int
    output: pd.Series
    outer: Polytope
    gap: float
    steps: tuple[Polytope, ...]
    iterations: int
    lp_solves: int
    reason: str
    algorithm: str
    scheme: str
    network: str
    solver: str
    time: str

    @property
    def status(self) -> str:
        """`empty`, `flat`, `unbounded` or `bounded`. A flat region that is also unbounded has rays."""
        if self.dimension < len(self.axes):
            return "empty" if self.dimension < 0 else "flat"
        return "unbounded" if len(self.rays) else "bounded"

    @property
    def summary(self) -> dict[str, Any]:
        """The headline figures as plain JSON values. An infinite volume is None."""
        return {
            "status": self.status,
            "axes": list(self.axes),
            "facet_count": len(self.facets) if self.dimension >= 0 else 0,
            "vertex_count": len(self.vertices),
            "volume": json_number(self.volume),
            "output": self.output.tolist(),
            "contains_output": self.contains(self.output),
            **{name: getattr(self, name) for name in _FIGURES + _SETTINGS},
        }

    def to_json(self) -> str:
        """Give the region as the text of `region.json`.

        Returns
        -------
        str
            Strict JSON with the summary, the geometry, the facets, `outer` and `steps`. An infinite volume
            is null.
        """
        content = {
            "format": _FORMAT,
            **self.summary,
            **_geometry(self),
            "facets": self.facets.to_dict("records"),
            "outer": _geometry(self.outer),
            "steps": [_geometry(step) for step in self.steps],
        }
        lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in content.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> "Region":
        """Read a region that `to_json` wrote.

        Parameters
        ----------
        text : str or bytes
            The content of a `region.json`, not its path.

        Returns
        -------
        Region
            The region that was written.

        Raises
        ------
        CaseError
            If the text is not JSON, lacks an entry, or has another format number.
        """
        try:
            content = json.loads(text)
            if content["format"] != _FORMAT:
                raise ValueError(f"its format is {content['format']!r}, and this version reads {_FORMAT}")
            axes = tuple(map(str, content["axes"]))
            shapes = [content, content["outer"], *content["steps"]]
            inner, outer, *steps = (polytope(axes, s["A"], s["b"], s["vertices"], s["rays"]) for s in shapes)
            return cls(
                **vars(inner),
                facets=pd.DataFrame(content["facets"])[["inequality", "limits", "lines"]],
                volume=np.inf if content["volume"] is None else float(content["volume"]),
                output=pd.Series(content["output"], inner.vertices.columns, float, name="output"),
                outer=outer,
                steps=tuple(steps),
                **{name: content[name] for name in _FIGURES + _SETTINGS},
            )
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise CaseError(f"This is not the text of a region.json: {cause}. Write it anew.") from None

    def _sentences(self) -> list[str]:
        subject = "The absorbable region" if self.scheme == "sharing" else "The self-sufficient region"
        subject += f" of {named('bus', self.axes, most=8)}{at_time(self.time)}"
        if self.dimension < 0:
            return [f"{subject} is empty.", self.reason]
        vertices = f"{len(self.vertices):,} {'vertex' if len(self.vertices) == 1 else 'vertices'}"
        if self.dimension == 0:
            shape = f"is a single point: {listed([kw(w, 6) for w in self.vertices.iloc[0]], most=8)}"
        elif self.status == "flat":
            shape = (
                f"is flat, of dimension {self.dimension} in {len(self.axes)}, with {vertices} and no volume"
            )
        else:
            shape = f"has {counted(len(self.b), 'facet')} and {vertices}"
        sentences = [f"{subject} {shape}."]
        if len(self.rays):
            endless = self.rays.columns[self.rays.any()]
            sentences.append(f"It is unbounded: output can rise without limit at {named('bus', endless)}.")
        elif self.status == "bounded":
            measure = {1: "length", 2: "area"}.get(self.dimension, "volume")
            power = f"^{self.dimension}" if self.dimension > 1 else ""
            sentences.append(f"Its {measure} is {kw(self.volume, 6)}{power}.")
        if self.gap:
            sentences.append(
                f"All of it is absorbable; the exact region is at most {number(100 * self.gap, 3)}% wider."
            )
        outputs = listed([number(w, 6) for w in self.output], most=8)
        side = "inside" if self.contains(self.output) else "outside"
        work = f"{counted(self.iterations, 'iteration')} and {counted(self.lp_solves, 'linear program')}"
        return [
            *sentences,
            f"The case's output, {outputs} kW, is {side}.",
            *caveats_of(self.network),
            f"{self.algorithm} took {work}.",
        ]

    def _table(self) -> pd.DataFrame:
        table = self.facets.iloc[: 0 if self.dimension < 0 else None]
        return table[["inequality", "limits"]].set_axis(["facet (w in kW)", "formed by"], axis=1)


def _geometry(shape: Polytope) -> dict[str, Any]:
    return {name: np.asarray(getattr(shape, name)).tolist() for name in ("A", "b", "vertices", "rays")}


def inequality_texts(shape: Polytope) -> list[str]:
    """Each row of `A w <= b`, such as `w[3] - 0.5 w[5] <= 120`."""
    texts = []
    for normal, bound in zip(shape.A, shape.b, strict=True):
        sign, relation = (-1, ">=") if (normal <= 0).all() else (1, "<=")
        terms = [
            f"{'-' if weight < 0 else '+'} {'' if size == '1' else size + ' '}w[{bus}]"
            for bus, weight in zip(shape.axes, sign * normal, strict=True)
            if (size := number(abs(weight))) != "0"
        ]
        texts.append(f"{' '.join(terms).removeprefix('+ ') or 0} {relation} {number(sign * bound, 6)}")
    return texts
