"""A bad option is refused when it is given."""

import re

import numpy as np
import pytest

from ase_mmm2d import MMM2DCalculator, SlabDynamics, SlabError

from ..systems import attach, rock_salt


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerence": 1e-3}, "Did you mean 'tolerance'"),
        ({"kpts": 4}, "Unknown option 'kpts'"),
        ({"tolerance": 0}, "tolerance must be positive"),
        ({"tolerance": np.nan}, "tolerance must be a finite number"),
        ({"tolerance": "1e-6"}, "tolerance must be a finite number"),
        ({"tolerance": 1e-16}, "tolerance=1e-11"),
        ({"pairwise_error": -1}, "pairwise_error must be positive"),
        ({"method": "MMM2D"}, "Did you mean 'mmm2d'"),
        ({"n_slices": 0}, "n_slices must be a whole number"),
        ({"n_slices": 2.5}, "n_slices must be a whole number"),
        ({"n_slices": 2_000_000}, "from 1 to 1000000"),
        ({"threads": 2000}, "from 1 to 1024"),
        ({"threads": True}, "threads must be a whole number"),
        ({"permittivity": 0}, "permittivity must be positive"),
        ({"permittivity": np.inf}, "permittivity must be a finite number"),
        ({"allow_net_charge": "no"}, "True or False"),
        ({"charges": {"NA": 1}}, "Did you mean 'Na'"),
        ({"charges": {"Na": np.nan}}, "charges['Na'] must be a finite number"),
        ({"charges": [1, np.inf]}, "charges[1] is inf"),
        ({"charges": 1}, "one number for each atom"),
        ({"charges": "Na=1"}, "one number for each atom"),
        ({"charges": [[1], [1, 2]]}, "one number for each atom"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SlabError, match=re.escape(message)):
        MMM2DCalculator(**options)
    with pytest.raises(SlabError, match=re.escape(message)):
        MMM2DCalculator().set(**options)


def test_an_interval_has_no_limit_of_another_option():
    atoms = attach(rock_salt())
    SlabDynamics(atoms, 0.1, loginterval=2_000_000).run(2)
    for bad in (0, 2.5, np.inf):
        with pytest.raises(SlabError, match="loginterval must be a whole number from 1 up"):
            SlabDynamics(atoms, 0.1, loginterval=bad)
