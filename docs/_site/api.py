"""Writes a reference page for each public name, and links the manual's mentions of those names to them."""

import inspect
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import pyomo_sharing
from pyomo_sharing import formulation, report
from pyomo_sharing.engine import certificate
from pyomo_sharing.results import history
from pyomo_sharing.studies import ac_check

_PUBLIC = {
    name: module
    for module in (report, formulation, pyomo_sharing)
    for name in module.__all__
}
_PUBLIC |= {
    "Certificate": certificate,
    "AcCheck": ac_check,
    "History": history,
}  # which results give
_ALSO_A_COMMAND = {"dispatch", "settle", "envelope", "reproduce", "figures"}
_MENTION = re.compile(r"(?:formulation\.|report\.)?(\w+)(\(.*\))?")


def _page(name: str) -> str:
    module = _PUBLIC[name]
    member, head = getattr(module, name), f"{name}\n{'=' * len(name)}\n\n"
    if not inspect.isclass(member):
        return f"{head}.. autofunction:: {module.__name__}.{name}\n"
    methods = [
        key
        for key, value in vars(member).items()
        if key[0] != "_" and _has_reference_text(value)
    ]
    is_made_by_users = "Parameters\n---" in str(member.__doc__)
    members = f"   :members: {', '.join(methods)}\n" * bool(methods)
    return f"{head}.. autoclass:: {module.__name__}.{name}{'' if is_made_by_users else '()'}\n{members}"


def _has_reference_text(member: Any) -> bool:
    return bool(
        re.search(r"^(Parameters|Returns)\n-", inspect.getdoc(member) or "", re.M)
    )


def _write_pages(app: Sphinx) -> None:
    folder, names = Path(app.srcdir) / "api", sorted(_PUBLIC, key=str.lower)
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    # The suffix keeps `Envelope` and `envelope` apart on disks that ignore letter case.
    files = {name: name + "-class" * name[0].isupper() for name in names}
    for name, file in files.items():
        (folder / f"{file}.rst").write_text(_page(name))
    listing = "".join(f"   {file}\n" for file in files.values())
    (folder / "index.rst").write_text(
        f"API reference\n=============\n\n.. toctree::\n   :titlesonly:\n\n{listing}"
    )


def _link_mentions(app: Sphinx, document: nodes.document) -> None:
    for literal in list(document.findall(nodes.literal)):
        found = _MENTION.fullmatch(literal.astext())
        if (
            not found
            or found[1] not in _PUBLIC
            or (found[1] in _ALSO_A_COMMAND and not found[2])
        ):
            continue
        if not isinstance(literal.parent, (nodes.reference, pending_xref, nodes.title)):
            target = f"{_PUBLIC[found[1]].__name__}.{found[1]}"
            link = pending_xref(
                "", literal.deepcopy(), refdomain="py", reftype="obj", reftarget=target
            )
            literal.replace_self(link)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", _write_pages)
    app.connect("doctree-read", _link_mentions)
    return {"parallel_read_safe": True}
