"""Adapts another code's periodic model to a slab: its open axis, net charge and tails."""

import dataclasses

import numpy as np
from ase import Atoms

from .. import terms
from .._files.cell import AXES
from .._files.wrapping import Hints, Unwrapper
from .._runtime.errors import SlabError
from .._slab.electrodes import allowed_net_charge
from .._slab.vacuum import Gaps
from .._terms.pair.pair_term import PairTerm
from .report import Report

_LEAST_VACUUM = 5.0  # Å


def open_box(
    atoms: Atoms, axis: int, bonds: np.ndarray, rejoin: bool | None, hints: Hints, report: Report
) -> None:
    """Open the axis, and put a wrapped slab together as `read_slab` does."""
    atoms.pbc = np.arange(3) != axis
    atoms.info["bonds"] = bonds
    Unwrapper(rejoin, lambda text, kind: report.note(text[0].upper() + text[1:])).mend(
        atoms, axis, None, hints
    )
    del atoms.info["bonds"]
    gaps = Gaps.along(atoms, axis)
    if (np.abs(np.diff(gaps.fractions[bonds])) > 0.5).any():
        raise SlabError(
            f"Bonds run all through the cell along {AXES[axis]}, so it is no slab that is open "
            "there. Check normal, and rejoin."
        )
    if gaps.border < _LEAST_VACUUM:
        report.note(
            f"The box has no vacuum along {AXES[axis]}, so it is a bulk system. Opening it cuts "
            "two new surfaces, and makes another model."
        )
    report.note(
        f"The box was periodic along {AXES[axis]} and is open now, with nothing beyond its ends. "
        f"The images that are gone were {max(gaps.border, 0):.1f} Å away."
    )


def net_charge_options(charges: np.ndarray, report: Report) -> dict[str, object]:
    """The other code runs a charged system, so its import allows one too."""
    if not abs(net := charges.sum()) > allowed_net_charge(len(charges)):
        return {}
    report.note(f"The net charge is {net:+.6g} e, and is allowed.")
    return {"allow_net_charge": True}


def with_tails(pair_terms: list[PairTerm], report: Report) -> list[PairTerm]:
    """Turn the tails on. Do so after the comparison, since the other code's are not a slab's."""
    if pair_terms:
        report.note(
            "The tail correction or long-range dispersion has become tail=True. That averages over "
            "the plane alone, so it has forces, and differs from a uniform fluid's correction."
        )
    kinds = terms.LennardJones, terms.Buckingham, terms.BornMayerHuggins
    return [
        dataclasses.replace(term, tail=True) if isinstance(term, kinds) else term
        for term in pair_terms
    ]
