"""The calculator's options for a script's Coulomb part."""

import re

import numpy as np

from ..._options.electrodes import Electrode
from ..._runtime.errors import SlabError
from ..._slab.electrodes import allowed_net_charge
from ..._slab.system import COULOMB
from ..slab_model import net_charge_options
from ..springs import pair_keys
from .bonded_styles import BondedStyles
from .fixes import Fix, fix_errors
from .pair_styles import PairStyles
from .specials import Specials
from .state import Simulation

_Options = dict[str, object]
_CHANGES_COULOMB = re.compile(r"\b(nozforce|wire|compute\s+(no|off|false|0))\b")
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
    solver = simulation.transcript.last("kspace_style")
    if solver and solver.words[1].startswith(("pppm", "ewald", "msm")):
        # LAMMPS's accuracy is relative to the force between two unit charges 1 Å apart.
        options["tolerance"] = float(np.clip(COULOMB * float(solver.words[2]), *_TOLERANCES))
    for command in simulation.transcript.named("kspace_modify"):
        if _CHANGES_COULOMB.search(command.text):
            reason = "if it is ignored, Coulomb is exact instead"
            simulation.report.lack(f"{command} ({reason})", "kspace_modify")
    dielectric = simulation.transcript.last("dielectric")
    permittivity = float(dielectric.words[1]) if dielectric else 1.0
    if dielectric:
        options["permittivity"] = permittivity
    if pairs.tip4p:
        options["virtual_sites"] = _sites(simulation, pairs.tip4p, bonded)
    for fix in fixes:
        if fix.style.startswith("electrode"):
            with fix_errors(simulation, fix):
                options |= _electrodes(simulation, fix, permittivity)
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


def _electrodes(simulation: Simulation, fix: Fix, permittivity: float) -> _Options:
    given = [(fix.members, fix.arguments[0])]
    for at, word in enumerate(fix.arguments):
        if word == "couple":
            given.append((simulation.lammps.group(fix.arguments[at + 1]), fix.arguments[at + 2]))
    masks = [mask for mask, _ in given]
    values = [simulation.constant(word) for _, word in given]
    inside = np.any(masks, axis=0)
    if fix.style == "electrode/conq":
        electrodes = [
            Electrode(np.flatnonzero(m), charge=q) for m, q in zip(masks, values, strict=True)
        ]
    else:
        electrodes = [Electrode(np.flatnonzero(m), v) for m, v in zip(masks, values, strict=True)]
        total = fix.after("qtotal") or (["0"] if fix.after("symm") in (["on"], ["yes"]) else [])
        others = simulation.atoms.get_initial_charges()[~inside].sum()
        if not total:
            simulation.report.note(
                f"{fix.command}\n  Here the electrodes keep the cell neutral. In LAMMPS their "
                "total charge floats, since this has no symm or qtotal."
            )
        elif abs(net := others + simulation.constant(total[0])) > allowed_net_charge(len(inside)):
            reason = (
                f"it leaves the cell with {net:+.4g} e; if ignored, the electrodes make up for it"
            )
            simulation.report.lack(f"{fix.command} ({reason})", "symm", "qtotal")
    options: _Options = {"electrodes": electrodes, "widths": inside / float(fix.arguments[1])}
    hardness = np.zeros(len(inside))
    for command in simulation.transcript.named("fix_modify"):
        if command.words[1:3] == [fix.name, "tf"]:
            of_type = simulation.types == simulation.lammps.type_number("atom", command.words[3])
            length, volume = map(float, command.words[4:6])
            hardness[inside & of_type] = 4 * np.pi * COULOMB * length**2 / (volume * permittivity)
            options["hardness"] = hardness
    return options
