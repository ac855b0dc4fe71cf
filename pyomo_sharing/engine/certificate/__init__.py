"""The KKT check: it judges an answer from the case alone, with no trust in how the answer was reached."""

from pyomo_sharing.engine.certificate.kkt_check import Certificate, KktCheck

__all__ = ["Certificate", "KktCheck"]
