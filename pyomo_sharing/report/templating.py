"""The pages' templates. All text that goes into them is escaped."""

import jinja2

from pyomo_sharing import __version__


def environment() -> jinja2.Environment:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("pyomo_sharing.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.globals["version"] = __version__
    return pages
