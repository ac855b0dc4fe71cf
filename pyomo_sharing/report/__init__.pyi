from .case_page import figures as figures
from .case_page import write_report as write_report
from .files import write_results as write_results
from .paper_page import reproduce as reproduce
from .region_figures import region_figure as region_figure
