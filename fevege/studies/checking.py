"""Checking a case of any kind."""

from fevege.case import Case
from fevege.description import Description, examined
from fevege.lattice.description import examined_lattice


def describe(case: Case) -> Description:
    """Check a case as far as is possible without meshing it, and say what was understood."""
    return (examined_lattice(case) if case.model.on_lattice else examined(case))[1]
