"""Means over a run against the height: densities, charge, potential, flow and pressure."""

import os
import warnings
from pathlib import Path

import numpy as np
from ase import Atoms

from .._ase.calculator import MMM2DCalculator
from .._ase.observer import Observer
from .._files.writer import replacing
from .._runtime.errors import SlabError, printable
from .._slab.coulomb import Charges, Evaluation
from .._values import checks
from .._values.words import counted
from .bins import MOST_BINS, HeightBins
from .correlated import Series
from .loads import LoadFinder
from .sheet import MILLINEWTON_PER_METRE, PICTURES, Sheet, plot, write_csv

_MARGIN = 3.0  # Å of vacuum beyond the atoms
_CLOUD_REACH = 6  # widths


class Profiles:
    """Attach it to dynamics, or call it: each call takes a sample, and none changes the run.

    `atoms` have an `MMM2DCalculator`. `bin_width` is in Å. With `follow`, heights count from the
    centre of mass, for a film that drifts. `span` fixes the lowest and the highest height, which
    otherwise grow with the atoms. Without `pressure` a sample costs far less.
    """

    __module__ = "ase_mmm2d"

    def __init__(
        self,
        atoms: Atoms,
        bin_width: float = 0.2,
        *,
        follow: bool = False,
        span: tuple[float, float] | None = None,
        pressure: bool = True,
    ) -> None:
        if not isinstance(atoms, Atoms) or not isinstance(atoms.calc, MMM2DCalculator):
            raise SlabError(
                "Profiles needs Atoms with an MMM2DCalculator. For a stored frame, set "
                "atoms.calc = MMM2DCalculator(**atoms.calc.parameters) first."
            )
        width = checks.length("bin_width", bin_width)
        self._atoms = atoms
        self._bins = HeightBins(width, None if span is None else _checked_span(span, width))
        self._follows = checks.flag("follow", follow)
        self._has_pressure = checks.flag("pressure", pressure)
        self._observer, self._finder = Observer(), LoadFinder()
        self._tensions = Series()
        self._has_warned = False
        self.samples = 0

    def __call__(self, frame: Atoms | None = None) -> None:
        """Sample the atoms, or another frame. That may have a calculator of ours, or use theirs."""
        atoms = self._atoms if frame is None else frame
        if not isinstance(atoms, Atoms) or not len(atoms):
            raise SlabError(f"Profiles samples Atoms, of at least one atom; not {atoms!r:.60}.")
        calculator = atoms.calc if isinstance(atoms.calc, MMM2DCalculator) else self._atoms.calc
        self._observer.follow(calculator)
        if not atoms.constraints and len(atoms) == len(self._atoms) and self._atoms.constraints:
            atoms = atoms.copy()  # as from a file that holds none
            atoms.constraints = list(self._atoms.constraints)
        evaluation = self._observer.in_detail(atoms) if self._has_pressure else None
        charges = evaluation.charges if evaluation else self._observer.charges(atoms)

        heights = np.einsum("ic,c", atoms.positions, charges.frame.axes[2])
        zero = float(np.average(heights, weights=atoms.get_masses())) if self._follows else 0.0
        self._cover(heights - zero, charges, zero)
        if evaluation:
            self._add_pressure(atoms, heights - zero, evaluation)
        self._add_matter(atoms, heights - zero, charges.frame.lattice.area)
        self._add_charges(charges, zero)
        self.samples += 1

    def _cover(self, heights: np.ndarray, charges: Charges, zero: float) -> None:
        """Beyond the range the potential must be a straight line, so walls are within it."""
        options = self._observer.options
        margin = _MARGIN
        if charges.traits and charges.traits.widths is not None:
            margin = max(margin, _CLOUD_REACH * charges.traits.widths.max())
        ends = [heights.min() - margin, heights.max() + margin]
        ends += [wall[0] - zero for wall in (options.lower_wall, options.upper_wall) if wall]
        if not self._bins.cover(min(ends), max(ends), np.median(heights)) and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"Some atoms are too far out for the {self._bins.count} bins of the profiles, and "
                "are left out of them. The tension has them all.",
                stacklevel=3,
            )

    def _add_matter(self, atoms: Atoms, heights: np.ndarray, area: float) -> None:
        bins, types = self._bins, self._observer.types(atoms)
        volume = area * bins.width
        for code, name in enumerate(types.names):
            bins.add(("density", name), bins.histogram(heights[types.codes == code]) / volume)
        bins.add(("mass", ""), bins.histogram(heights, atoms.get_masses()))
        for axis, momenta in zip("xyz", atoms.get_momenta().T, strict=True):
            bins.add(("momentum", axis), bins.histogram(heights, momenta))

    def _add_charges(self, charges: Charges, zero: float) -> None:
        bins, sites = self._bins, charges.sites
        volume = charges.frame.lattice.area * bins.width
        bins.add(("charge", ""), bins.histogram(sites[:, 2] - zero, sites[:, 3]) / volume)
        bins.add(("potential", ""), self._observer.potential(charges, bins.centres + zero), True)

    def _add_pressure(self, atoms: Atoms, heights: np.ndarray, evaluation: Evaluation) -> None:
        """The normal pressure at a height is the push on all above it; none is below the atoms."""
        bins, loads = self._bins, self._finder.loads(atoms, evaluation)
        area = evaluation.charges.frame.lattice.area
        loads.pushes[heights.argmin()] -= loads.pushes.sum()
        normal = (
            bins.above(heights, loads.pushes) + bins.histogram(heights, loads.normal) / bins.width
        )
        bins.add(("pressure", "normal"), normal / area)
        bins.add(
            ("pressure", "tangential"),
            bins.histogram(heights, loads.tangential) / (area * bins.width),
        )
        moment = np.einsum("i,i", loads.pushes, heights - heights.min())
        self._tensions.add(float(moment + loads.normal.sum() - loads.tangential.sum()) / area)

    def _mean(self, quantity: str, part: str = "") -> np.ndarray:
        if quantity == "pressure" and not self._has_pressure:
            raise SlabError("These Profiles were made with pressure=False. Leave that out.")
        if not self.samples:
            raise SlabError(
                "Profiles has no sample yet. Call it, or attach it to dynamics and run."
            )
        return self._bins.sums[quantity, part] / self.samples

    @property
    def heights(self) -> np.ndarray:
        """The bins' centres along the normal, in Å."""
        return self._bins.centres

    @property
    def density(self) -> dict[str, np.ndarray]:
        """Atoms in an Å³, by type."""
        self._mean("mass")
        names = [name for quantity, name in self._bins.sums if quantity == "density"]
        return _ByType({name: self._mean("density", name) for name in names})

    @property
    def velocity(self) -> np.ndarray:
        """The flow of mass, (bins, 3), Cartesian and in ASE's units; zero where no atom was."""
        masses = self._mean("mass")[:, None]
        momenta = np.column_stack([self._mean("momentum", axis) for axis in "xyz"])
        return np.divide(momenta, masses, np.zeros_like(momenta), where=masses > 0)

    @property
    def charge_density(self) -> np.ndarray:
        """In e/Å³. A cloud counts where its centre is."""
        return self._mean("charge")

    @property
    def potential(self) -> np.ndarray:
        """In V."""
        return self._mean("potential")

    @property
    def normal_pressure(self) -> np.ndarray:
        """In eV/Å³, with the kinetic part."""
        return self._mean("pressure", "normal")

    @property
    def tangential_pressure(self) -> np.ndarray:
        """In eV/Å³, with the kinetic part: Harasima's, as the mean over the plane's axes."""
        return self._mean("pressure", "tangential")

    @property
    def tension(self) -> tuple[float, float]:
        """∫ (P_N − P_T) dz in eV/Å², of all faces together: its mean, and the standard error."""
        self._mean("pressure", "normal")
        mean, error, is_reliable = self._tensions.estimate()
        if not is_reliable:
            warnings.warn(
                "The run is too short for the tension's standard error: with "
                f"{counted(self.samples, 'sample')}, it spans too few of its correlation times.",
                stacklevel=2,
            )
        return mean, error

    def summary(self) -> str:
        """The samples, the bins and the tension, in plain ASCII."""
        self._mean("mass")
        heights = self.heights
        lines = [
            f"samples: {self.samples}",
            f"bins: {len(heights)} of {self._bins.width:.4g} Å",
            f"heights: from {heights[0]:.4g} to {heights[-1]:.4g} Å",
        ]
        if self._has_pressure:
            lines.append(f"tension: {self._tension_in_words()}")
        return printable("\n".join(lines), "ascii")

    def _tension_in_words(self) -> str:
        mean, error, is_reliable = self._tensions.estimate()
        text = f"{mean / MILLINEWTON_PER_METRE:.1f} ± {error / MILLINEWTON_PER_METRE:.1f} mN/m"
        return f"{text}, all faces together" + ("" if is_reliable else " (the run is too short)")

    def write(self, name: str | os.PathLike[str]) -> None:
        """A table as .csv, or a plot as .png, .pdf or .svg."""
        suffix = check_suffix(os.fspath(name))
        with replacing(os.fspath(name)) as draft:
            sheet = sheet_of(self)
            if suffix == ".csv":
                write_csv(sheet, draft)
            else:
                plot(sheet, draft)


class _ByType(dict[str, np.ndarray]):
    """The type 1 is the same as "1"."""

    def __missing__(self, key: object) -> np.ndarray:
        if str(key) not in self:
            raise KeyError(f"No atom has the type {key!r}. The types are {', '.join(self)}.")
        return self[str(key)]


def check_suffix(name: str) -> str:
    if (suffix := Path(name).suffix.lower()) not in (".csv", *PICTURES):
        raise SlabError(f"Cannot write {name}: use .csv, {', '.join(PICTURES)}.")
    return suffix


def sheet_of(profiles: Profiles) -> Sheet:
    sheet = Sheet(
        profiles.heights,
        profiles.charge_density,
        profiles.potential,
        profiles.density,
        profiles.velocity,
    )
    if not profiles._has_pressure:
        return sheet
    pressures = profiles.normal_pressure, profiles.tangential_pressure
    return sheet._replace(pressures=pressures, title=f"Tension {profiles._tension_in_words()}")


def _checked_span(span: object, width: float) -> tuple[float, float]:
    ends = checks.real_array("span", span, "the lowest and the highest height")
    if ends.shape != (2,) or not 0 < ends[1] - ends[0] <= MOST_BINS * width:
        raise SlabError(
            f"The heights {span} must rise, and make at most {MOST_BINS} bins. Change them, or the "
            "width of a bin."
        )
    return float(ends[0]), float(ends[1])
