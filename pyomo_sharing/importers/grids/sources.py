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
    """Make a case from a MATPOWER, pandapower or SimBench grid.

    The keywords supply the preferences and the tariff that such sources lack. None takes the default.

    Parameters
    ----------
    source : str or os.PathLike or pandapowerNet
        A MATPOWER ``.m`` file, a pandapower ``.json`` file or network, or a SimBench code such as
        ``"1-LV-rural1--2-sw"``. All but MATPOWER files need the extra ``grids``.
    flexible_share : float, optional
        How far each load may move up or down, as a share from 0 to 1. The default is 0.2, or 0 where the
        case keeps the source's generator costs.
    price_response : float, optional
        The rise in a load, in percent of its mean, when the price is 1% below the import price. At least
        1e-6; the default is 0.3.
    import_price : float, optional
        What the wider grid asks, in money per kWh; the default is 0.30. Setting this or `export_price`
        replaces the generators at the slack bus with a grid connection.
    export_price : float, optional
        What the wider grid pays, in money per kWh. At most `import_price`; the default is 0.08.
    curtailment_cost : float, optional
        The cost of curtailing beyond the lost sale, in money per kWh. At least 0; the default is 0.01. In a
        source with costs and no profiles, output that it does not dispatch must all be taken, unless this or
        a price is set.
    wear_cost : float, optional
        The cost of energy into or out of a battery, in money per kWh. At least 0; the default is 0.01.
    start : str or datetime-like, optional
        The first period to take from the source's profiles. Text is ISO 8601, and a time without an offset
        is German local time. By default the profiles are taken from their beginning.
    end : str or datetime-like, optional
        The period before which to stop, written like `start`. At least two periods must remain.

    Returns
    -------
    Case
        Its ``settings.notes`` list every assumption and all that was left out.

    Raises
    ------
    CaseError
        If a keyword is out of range, the source cannot be read or makes no valid case, a package that it
        needs is missing, or `start` or `end` is given for a source without profiles.

    Warns
    -----
    ImportCaution
        For each note on load that is left out, or on a result unlike the source's.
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
