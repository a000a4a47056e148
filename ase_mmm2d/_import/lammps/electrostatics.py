"""The calculator's options for a script's Coulomb part."""

import numpy as np

from ..._options.electrodes import Electrode
from ..._runtime.errors import SlabError
from ..._slab.prepared import COULOMB
from ..net_charge import net_charge_options
from ..springs import pair_keys
from .bonded_styles import BondedStyles
from .fixes import Fix, importing, lack
from .pair_styles import PairStyles
from .specials import Specials
from .state import Simulation

_Options = dict[str, object]
_TOLERANCES = 1e-9, 1e-4  # eV/Å: above round-off, and enough for long dynamics


def coulomb_options(
    simulation: Simulation,
    fixes: list[Fix],
    pairs: PairStyles,
    bonded: BondedStyles,
    specials: Specials,
) -> _Options:
    charges = simulation.atoms.get_initial_charges()
    if not pairs.has_coulomb:
        return {"charges": np.zeros(len(charges))}
    options: _Options = {"exclusion_scales": _scales(bonded, specials)}
    solver = simulation.reading.last("kspace_style")
    if solver and solver.words[1].startswith(("pppm", "ewald", "msm")):
        # LAMMPS's accuracy is relative to the force between two unit charges 1 Å apart.
        options["tolerance"] = float(np.clip(COULOMB * float(solver.words[2]), *_TOLERANCES))
    if dielectric := simulation.reading.last("dielectric"):
        options["permittivity"] = float(dielectric.words[1])
    if pairs.tip4p:
        options["virtual_sites"] = _sites(simulation, pairs.tip4p, bonded)
    for fix in fixes:
        if fix.style.startswith("electrode"):
            with importing(simulation, fix):
                options |= _electrodes(simulation, fix)
    if "electrodes" not in options:
        options |= net_charge_options(charges, simulation.report)
    return options


def _scales(bonded: BondedStyles, specials: Specials) -> np.ndarray:
    """CHARMM's dihedrals add their own share of the Coulomb between their ends."""
    scales = specials.weights("coul")
    ends, weights = bonded.one_four()
    keys = pair_keys(specials.pairs)
    if not np.isin(pair_keys(ends), keys).all():
        raise SlabError("A CHARMM dihedral's ends are not joined by bonds. Check the topology.")
    order = keys.argsort()
    np.add.at(scales, order[keys.searchsorted(pair_keys(ends), sorter=order)], weights)
    if scales.max(initial=0.0) > 1 + 1e-6:
        raise SlabError(
            "The weights of CHARMM dihedrals count some pair more than once. Give each pair's "
            "dihedrals weights that add up to 1 at most."
        )
    return np.minimum(scales, 1.0)


def _sites(
    simulation: Simulation, arguments: list[str], bonded: BondedStyles
) -> tuple[np.ndarray, list[float]]:
    """Each oxygen's hydrogens have the next two ids."""
    kinds = "atom", "atom", "bond", "angle"
    oxygen, hydrogen, bond, angle = map(simulation.lammps.type_number, kinds, arguments)
    triples = np.flatnonzero(simulation.types == oxygen)[:, None] + np.arange(3)
    if (np.append(simulation.types, [0, 0])[triples[:, 1:]] != hydrogen).any():
        raise SlabError("A TIP4P oxygen is not followed by its two hydrogens. Renumber the atoms.")
    try:
        length, degrees = bonded.rest_value("bond", bond), bonded.rest_value("angle", angle)
    except (KeyError, IndexError):
        raise SlabError("TIP4P needs harmonic coefficients for its bond and its angle.") from None
    share = float(arguments[4]) / (2 * length * np.cos(np.radians(degrees / 2)))
    return triples, [1 - 2 * share, share, share]


def _electrodes(simulation: Simulation, fix: Fix) -> _Options:
    if "eta" in fix.arguments or any(map(simulation.constant, fix.after("qtotal"))):
        lack(simulation, fix, "it has a width for each atom, or a net charge")
        return {}
    given = [(fix.members, fix.arguments[0])]
    for at, word in enumerate(fix.arguments):
        if word == "couple":
            given.append((simulation.lammps.group(fix.arguments[at + 1]), fix.arguments[at + 2]))
    masks = [mask for mask, _ in given]
    values = [simulation.constant(word) for _, word in given]
    if fix.style == "electrode/conq":
        electrodes = [
            Electrode(np.flatnonzero(m), charge=q) for m, q in zip(masks, values, strict=True)
        ]
    else:
        electrodes = [Electrode(np.flatnonzero(m), v) for m, v in zip(masks, values, strict=True)]
        if fix.after("symm") not in (["on"], ["yes"]) and not fix.after("qtotal"):
            simulation.report.note(
                f"{fix.command}\n  Here the cell stays neutral, as with symm on."
            )
    inside = np.any(masks, axis=0)
    options: _Options = {"electrodes": electrodes, "widths": inside / float(fix.arguments[1])}
    hardness = np.zeros(len(inside))
    for command in simulation.reading.named("fix_modify"):
        if command.words[1:3] == [fix.name, "tf"]:
            of_type = simulation.types == simulation.lammps.type_number("atom", command.words[3])
            length, volume = map(float, command.words[4:6])
            hardness[inside & of_type] = 4 * np.pi * COULOMB * length**2 / volume
            options["hardness"] = hardness
    return options
