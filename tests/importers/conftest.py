import importlib.util
import os

import pytest


@pytest.fixture(autouse=True)
def _needs_its_extra(request):
    """CI installs both, so nothing may skip there."""
    name = "openmm" if "openmm" in request.module.__name__ else "lammps"
    if not importlib.util.find_spec(name) and not os.environ.get("CI"):
        pytest.skip(f"needs the extra {name}")
