import os

import pytest

from tests.helpers import ROOT, python

SOME = (
    "(test_roots and torus) or (test_jacobian and domain1-linear) or lake or rough_water or whole or (the_contract and klausmeier)"
    " or inflow_is_exact or held_at_a"
)
GALERKIN = ["tests/solvers/test_galerkin.py", "tests/test_boundaries.py"]
SLOW = [
    (2, ["tests/solvers/test_orders.py", "-k", "time"]),
    (2, ["tests/models/test_contract.py", "-m", "", "-k", "the_contract"]),
    (2, ["tests/solvers/test_real_slopes.py", "-k", "hillslope and staggered"]),
    (3, ["tests/operators", "tests/mesh", "-k", "not weights"]),
    (2, ["tests/storms/test_sheet_flow.py", "tests/storms/test_infiltration.py"]),
    (3, [*GALERKIN, "-k", "not files"]),
    (2, [GALERKIN[0], "-m", "slow", "-k", "one_percent", "--timeout", "1500"]),
]


@pytest.mark.parametrize(
    ("ranks", "tests"),
    [
        (2, ["tests/operators", "tests/mesh", "tests/models/test_contract.py", *GALERKIN, "-k", SOME]),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in SLOW),
    ],
)
def test_operators_and_solvers_pass_their_tests_in_parallel(ranks, tests):
    """mpi4py's launcher ends all ranks if one fails."""
    done = python(
        "-m",
        "mpi4py",
        "-m",
        "pytest",
        "-x",
        "-q",
        "-p",
        "no:cacheprovider",
        *tests,
        ranks=ranks,
        cwd=ROOT,
        env=os.environ | {"PYTEST_ADDOPTS": ""},
        timeout=1500,
    )
    assert done.stdout.count(" passed") == ranks
