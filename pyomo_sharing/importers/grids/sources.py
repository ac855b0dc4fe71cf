"""Tells the kinds of source apart, and leads each to its reader."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.cautions import warn_of_cautions
from pyomo_sharing.importers.grids.options import Assumptions, checked_assumptions

if TYPE_CHECKING:
    from pyomo_sharing.case import Case
    from pyomo_sharing.importers.grids.draft import Draft

_KINDS = "Give a MATPOWER .m file, a pandapower .json file or a SimBench code such as 1-LV-rural1--2-sw."
_SIMBENCH_CODE = re.compile(r"\d+-\w+-[\w.-]+")


def import_case(
    source: Any,
    *,
    flexible_share: float | None = None,
    price_response: float | None = None,
    import_price: float | None = None,
    export_price: float | None = None,
    curtailment_cost: float | None = None,
    wear_cost: float | None = None,
    start: object = None,
    end: object = None,
) -> Case:
    """A case from a MATPOWER `.m` file, a pandapower `.json` file or network, or a SimBench code.

    The keywords supply the preferences and the tariff that such sources lack. None takes the default in
    `importers.OPTIONS`. `case.settings.notes` lists every assumption and all that was left out.
    A note on load that is left out, or on a result unlike the source's, is also raised as a warning.
    """
    from pyomo_sharing.importers.grids.assembly import assemble

    assumed = checked_assumptions(
        flexible_share=flexible_share,
        price_response=price_response,
        import_price=import_price,
        export_price=export_price,
        curtailment_cost=curtailment_cost,
        wear_cost=wear_cost,
        start=start,
        end=end,
    )
    case = assemble(_read(source, assumed), assumed)
    warn_of_cautions(case.settings.notes)
    return case


def _read(source: Any, assumed: Assumptions) -> Draft:
    from pyomo_sharing.files.encoding import read_text
    from pyomo_sharing.importers.grids.matpower import read_matpower
    from pyomo_sharing.importers.grids.pandapower_json import net_from_json
    from pyomo_sharing.importers.grids.pandapower_net import read_net
    from pyomo_sharing.importers.grids.simbench_grid import read_simbench

    if not isinstance(source, str | os.PathLike):
        if not any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
            raise CaseError(f"A {type(source).__name__} is no pandapower network. {_KINDS}")
        return read_net(source, str(source.get("name") or "the pandapower network"), assumed)
    path = Path(source).expanduser()
    if path.suffix.lower() in (".m", ".json"):
        # Legacy code pages differ only in comments and names, on which no number depends.
        text = read_text(path, str(path), code_page="latin-1")
        if path.suffix.lower() == ".m":
            return read_matpower(text, path.name, assumed)
        return read_net(net_from_json(text, path.name), path.name, assumed)
    if _SIMBENCH_CODE.fullmatch(str(source)) and not path.is_file():
        return read_simbench(str(source), assumed)
    raise CaseError(f'"{source}" is no source that can be imported. {_KINDS}')
