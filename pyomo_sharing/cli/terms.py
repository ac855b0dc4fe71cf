"""What the flags on sharing rules ask for."""

import warnings
from argparse import Namespace
from typing import Any

from pyomo_sharing.case import Case
from pyomo_sharing.engine import Progress
from pyomo_sharing.errors import SharingError
from pyomo_sharing.report.gains import has_tariff
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.settlement import Settlement, settle
from pyomo_sharing.settlement.rules import WITH_INTERNAL_PRICE
from pyomo_sharing.settlement.settling import checked_agreement

_USED_BY = {"internal_price": WITH_INTERNAL_PRICE, "keys": ("static-key",)}


def terms_of(args: Namespace) -> dict[str, Any]:
    return {"rules": args.rule, "internal_price": args.internal_price, "keys": args.keys}


def check_terms(args: Namespace, case: Case) -> None:
    """Before the market is cleared, which can take long."""
    rules, _, _ = checked_agreement(case, **terms_of(args))
    for name, users in _USED_BY.items():
        if getattr(args, name) is not None and set(users).isdisjoint(rules):
            flag = "--" + name.replace("_", "-")
            warnings.warn(f"{flag} changes nothing: it applies only to {' and '.join(users)}.", stacklevel=1)


def settlement_to_report(args: Namespace, result: Result, progress: Progress) -> Settlement | None:
    terms = terms_of(args)
    if not has_tariff(result) and all(value is None for value in terms.values()):
        return None
    try:
        return settle(result, **terms, progress=progress)
    except SharingError as error:  # the rest of the page is still worth having
        warnings.warn(f"The sharing rules are not compared: {error}", stacklevel=1)
        return None
