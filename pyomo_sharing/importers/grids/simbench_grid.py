"""Reads a SimBench grid by its code, from the data in the simbench package."""

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.grids.draft import Draft
from pyomo_sharing.importers.grids.extra import require
from pyomo_sharing.importers.grids.options import Assumptions
from pyomo_sharing.importers.grids.pandapower_net import read_net
from pyomo_sharing.text import did_you_mean

_CREDIT = (
    "Contains information from SimBench (simbench.de; University of Kassel, TU Dortmund, RWTH Aachen "
    "University and Fraunhofer IEE), which is made available under the Open Database License 1.0"
)


def read_simbench(code: str, assumed: Assumptions) -> Draft:
    simbench = require("simbench", "Importing a SimBench grid")
    if code not in (codes := simbench.collect_all_simbench_codes()):
        raise CaseError(
            f'"{code}" is no SimBench code.{did_you_mean(code, codes)} '
            "simbench.collect_all_simbench_codes() lists them all."
        )
    draft = read_net(simbench.get_simbench_net(code), code, assumed)
    draft.settings |= {"title": f"SimBench {code}", "source": f"Grid {code}. {_CREDIT}", "currency": "€"}
    return draft
