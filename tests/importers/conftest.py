import pytest

from ..peers import skip_without


@pytest.fixture(autouse=True)
def _needs_its_peer(request):
    names = (it for it in ("openmm", "gromacs") if it in request.module.__name__)
    skip_without(next(names, "lammps"))
