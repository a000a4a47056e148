"""The strain derivative of each site's own energy ½ q φ, at fixed charges.

In the plane it comes from the mesh, whichever method gives the forces. A strain with z in it leaves
the lattice alone, so dφ_i/dε_az = Σ_j q_j (z_i − z_j) ∂_a G = E_a[q z] − z_i E_a[q]. That takes
the field of the charges q z.
"""

import numpy as np

from .._geometry.lattice import Lattice
from .._runtime.errors import SlabError
from .contract import Accuracy, Problem
from .gaussian_charges.interaction import add_strains
from .gaussian_charges.overlaps import Overlaps
from .listed_pairs import ListedPairs
from .mesh.plan import StrainPlan
from .planner import Planner
from .refusals import AccuracyError
from .solver import Planners, SiteProperties, Solver, add_uniform_images


class SiteVirials:
    """Finds the virial of each of a solver's sites, with plans of its own."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._error = solver.settings.accuracy.error
        self._plan_for(self._error)
        self._charged = b""  # the mask of those for which the rest is set up

    def _plan_for(self, error: float) -> None:
        settings = self.solver.settings._replace(
            accuracy=Accuracy(error), method="mesh", n_slices=None
        )
        self._planner = Planner(settings, mesh_plan=StrainPlan)

    def at(self, lattice: Lattice, sites: np.ndarray, field: np.ndarray) -> np.ndarray:
        """Give the virials, (N, 3, 3), from the field that the solver has found for these sites."""
        virials = np.zeros((len(sites), 3, 3))
        is_charged = sites[:, 3] != 0
        if not is_charged.any():
            return virials
        self._set_up(is_charged)
        chosen = slice(None) if is_charged.all() else np.flatnonzero(is_charged)
        sites, field = np.ascontiguousarray(sites[chosen]), field[chosen]
        xx, yy, xy = self._in_plane(lattice, sites).T
        xz, yz, zz = self._with_normal(lattice, sites, field).T
        tensors = np.column_stack((xx, xy, xz, xy, yy, yz, xz, yz, zz)) * (0.5 * sites[:, 3:])
        virials[chosen] = tensors.reshape(-1, 3, 3)
        return virials

    def _set_up(self, is_charged: np.ndarray) -> None:
        if is_charged.tobytes() != self._charged:
            self._charged = is_charged.tobytes()
            exclusions, widths, _ = self.solver.properties.among(is_charged)
            everyone = np.ones(is_charged.sum(), dtype=bool)  # even where q z is zero
            planners = Planners(self.solver.settings, self.solver.walls)
            self._of_moments = Solver(planners, SiteProperties(exclusions, widths, everyone))
            self._listed = ListedPairs(exclusions, widths, len(everyone))
            self._overlaps = None if widths is None else Overlaps(widths, self._error, 0.0)

    def _in_plane(self, lattice: Lattice, sites: np.ndarray) -> np.ndarray:
        """dφ/dε for xx, yy and xy."""
        walls, workers = self.solver.walls, self.solver.settings.workers
        try:
            solution = self._planner.solve(Problem(lattice, sites, walls=walls))
        except AccuracyError as refusal:  # MMM2D's floor may be lower
            self._plan_for(2 * refusal.least)
            return self._in_plane(lattice, sites)
        except SlabError as refusal:
            cause = str(refusal).partition(" Use method")[0]
            raise SlabError(
                f"Per-atom stress needs the mesh. {cause} Remove stray atoms."
            ) from None
        self._listed.add(lattice, solution, strains=True)
        if self._overlaps:
            for pairs in self._overlaps.pairs(lattice, sites, workers):
                add_strains(pairs, sites, solution.field)
        strains = solution.field[:, 1:]
        if walls is not None:  # the images' uniform part goes as 1/A
            uniform = np.zeros_like(sites)
            add_uniform_images(lattice, walls, sites, sites[:, 2], uniform)
            strains[:, :2] -= uniform[:, :1]
        return strains

    def _with_normal(self, lattice: Lattice, sites: np.ndarray, field: np.ndarray) -> np.ndarray:
        """dφ/dε for xz, yz and zz."""
        z = sites[:, 2]
        heights = z - (z.min() + z.max()) / 2
        strains = np.zeros((len(sites), 3))
        if lever := heights.max():
            moments = sites.copy()
            moments[:, 3] *= heights / lever
            of_moments = self._of_moments.at_charges(lattice, moments, False)[0]
            strains = lever * of_moments[:, 1:] - heights[:, None] * field[:, 1:]
        if self.solver.walls is not None:  # they stay, so a site has the work of its own force
            strains[:, 2] = -2 * z * field[:, 3]
        return strains
