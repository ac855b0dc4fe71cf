"""Checks an answer from the case and the answer alone, with no trust in how it was reached."""

from pyomo_sharing.engine.certificate.allowance import Allowance
from pyomo_sharing.engine.certificate.certifier import Certificate, Certifier

__all__ = ["Allowance", "Certificate", "Certifier"]
