"""What a script may change during a run, and a restart must therefore keep."""

from ase import Atoms

from .._ase.calculator import MMM2DCalculator
from .._constraints.inventory import plates_of
from .._terms.term import Term
from .._values.resumable import Sums
from .._values.storable import same


def settings_of(atoms: Atoms) -> Sums:
    """The calculator's options, term by term, the plates' velocities and the charges."""
    settings: Sums = {"charges": atoms.get_initial_charges()}
    for n, plate in enumerate(plates_of(atoms)):
        settings[f"plate {n}"] = list(plate.velocity)
    if isinstance(atoms.calc, MMM2DCalculator):
        options = atoms.calc._options
        settings |= {f"option {name}": it for name, it in options.stored().items()}
        if len(options.terms) < len(options.short_range):  # other calculators cannot be stored
            parts = zip(options.short_range, settings.pop("option short_range"), strict=True)
            settings |= {
                f"term {n}": it[1] for n, it in enumerate(parts) if isinstance(it[0], Term)
            }
    return settings


def changes_since(first: Sums, atoms: Atoms) -> Sums:
    return {name: it for name, it in settings_of(atoms).items() if not same(it, first.get(name))}


def apply_changes(changes: Sums, atoms: Atoms) -> None:
    options = {}
    for key, value in changes.items():
        kind, _, name = key.partition(" ")
        if kind == "charges":
            atoms.set_initial_charges(value)
        elif kind == "plate":
            for plate in plates_of(atoms)[int(name) :][:1]:
                plate.velocity = value
        elif kind == "option":
            options[name] = value
        else:
            parts = options.setdefault("short_range", list(atoms.calc._options.short_range))
            parts[int(name)] = value
    if options:
        atoms.calc.set(**options)
