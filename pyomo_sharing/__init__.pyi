from .case import Case as Case
from .case import load_case as load_case
from .case import save_case as save_case
from .errors import CaseError as CaseError
from .errors import NotAbsorbableError as NotAbsorbableError
from .errors import NotConvergedError as NotConvergedError
from .errors import SharingError as SharingError
from .errors import SolverError as SolverError
from .importers import import_case as import_case
from .market import MarketResult as MarketResult
from .market import Participant as Participant
from .market import Result as Result
from .market import clear_market as clear_market
from .market import dispatch as dispatch
from .region import Region as Region
from .region import absorbable_region as absorbable_region
from .region import check_output as check_output
from .region import envelope as envelope
from .report import write_report as write_report
from .report import write_results as write_results
from .solvers import solve as solve
from .studies import check_ac as check_ac
from .studies import misreporting as misreporting
from .studies import random_case as random_case
from .studies import sensitivity_sweep as sensitivity_sweep

__version__: str
