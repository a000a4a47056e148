"""`ase-mmm2d energy`."""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import all_properties
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io.jsonio import encode
from tqdm import tqdm

from .._ase.calculator import MMM2DCalculator
from .._files.frames import parse_index
from .._files.reader import SlabFile
from .._files.stored import discard_calculator
from . import common, mpi, options
from .output import frame_writer

Result = tuple[dict[str, Any], Atoms | None]


def run(arguments: argparse.Namespace) -> int:
    if arguments.mpi:
        return mpi.run(arguments, _evaluate_all, _report)
    index = parse_index(arguments.index)
    with common.open_input(arguments) as file:
        _report(
            arguments,
            file,
            _evaluate_all(arguments, file, enumerate(file.frames(index))),
        )
    return 0


def _evaluate_all(
    arguments: argparse.Namespace,
    file: SlabFile,
    frames: Iterable[tuple[int, Atoms]],
) -> Iterator[Result]:
    """Evaluate the frames. Each comes with its number among those that --index picks."""
    index = parse_index(arguments.index)
    for count, atoms in frames:
        frame = common.frame_number(index, count)
        with common.in_frame(file, frame):
            # With a new calculator, a frame's digits do not depend on which frames came before.
            calculator = MMM2DCalculator()
            options.set_options(calculator, arguments, file, atoms)
            record = {"frame": frame} | _record(calculator, atoms)
            result = _with_results(calculator, atoms) if arguments.output else None
        yield record, result


def _record(calculator: MMM2DCalculator, atoms: Atoms) -> dict[str, Any]:
    forces = calculator.get_forces(atoms)
    heights, _ = common.solved_charges(calculator, atoms)
    ends = [heights.min(), heights.max()] if len(heights) else []
    potentials = calculator.get_potential_profile(atoms, ends)
    summary = dict(line.split(": ", 1) for line in calculator.summary().splitlines())
    record = {
        "atoms": len(atoms),
        "energy": calculator.results["energy"],
        "max_force": float(np.linalg.norm(forces, axis=1).max(initial=0.0)),
        "dipole": calculator.results["dipole"].tolist(),
        "potential_step": float(np.diff(potentials).sum()),
        "method": summary["method"].split()[0],
        "error": next(
            (f"{k[6:]} {v}" for k, v in summary.items() if k.startswith("error")), "none"
        ),
    }
    if len(charges := calculator.get_electrode_charges(atoms)):
        record["electrode_charges"] = charges.tolist()
        record["electrode_potentials"] = calculator.get_electrode_potentials(atoms).tolist()
    return record


def _with_results(calculator: MMM2DCalculator, atoms: Atoms) -> Atoms:
    potentials = calculator.get_potentials(atoms)
    energies = calculator.get_potential_energies(atoms)
    for name in (*all_properties, "potentials", "mmm2d"):  # of whatever wrote the file
        atoms.arrays.pop(name, None)
        atoms.info.pop(name, None)
    if model := options.model_of(calculator):
        atoms.info["mmm2d"] = encode(model)
    atoms.new_array("potentials", potentials)
    results = {name: calculator.results[name] for name in ("energy", "forces", "dipole")}
    atoms.set_initial_charges(calculator.results["charges"])
    atoms.calc = SinglePointCalculator(atoms, energies=energies, **results)
    return atoms


def _text(record: dict[str, Any]) -> str:
    """A frame's results in plain ASCII, which any terminal can show."""
    frame = "Frame" if record["frame"] is None else f"Frame {record['frame']}"
    dipole = " ".join(f"{component:.6f}" for component in record["dipole"])
    pairs = zip(
        record.get("electrode_charges", ()), record.get("electrode_potentials", ()), strict=True
    )
    electrodes = [
        f"  electrode {n + 1:<5} {q:.6f} e at {v:.6f} V\n" for n, (q, v) in enumerate(pairs)
    ]
    return (
        f"{frame}, {record['atoms']} atoms\n"
        f"  energy          {record['energy']:.8f} eV\n"
        f"  largest force   {record['max_force']:.6f} eV/Ang\n"
        f"  dipole          {dipole} e Ang\n"
        f"  potential step  {record['potential_step']:.6f} V\n"
        f"{''.join(electrodes)}"
        f"  method          {record['method']}, error {record['error']}"
    )


def _report(arguments: argparse.Namespace, file: SlabFile, results: Iterable[Result]) -> None:
    writer = frame_writer(arguments.output) if arguments.output else contextlib.nullcontext()
    with writer as write:
        for record, atoms in common.with_progress(results, file, parse_index(arguments.index)):
            tqdm.write(json.dumps(record) if arguments.json else _text(record), sys.stdout)
            sys.stdout.flush()
            if write and atoms is not None:
                write(atoms)
                discard_calculator(atoms)
