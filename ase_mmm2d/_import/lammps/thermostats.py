"""A script's thermostats and its removal of drift, as `SlabDynamics` takes them."""

import re

import numpy as np

from ..._dynamics.thermostat import Thermostat
from ..run_settings import BAROSTAT, RunSettings
from .fixes import Fix, fix_errors, lack
from .stages import Stage
from .state import Simulation

_KINDS = {
    "langevin": "langevin",
    "temp/csld": "langevin",
    "temp/csvr": "bussi",
    "temp/berendsen": "bussi",
    "temp/rescale": "bussi",
}


class Thermostats:
    def __init__(self, simulation: Simulation, stage: Stage, settings: RunSettings) -> None:
        self._simulation, self._stage, self._settings = simulation, stage, settings

    def take(self, fixes: list[Fix]) -> None:
        simulation, command = self._simulation, self._stage.command
        style = simulation.transcript.last("run_style")
        if style and style.words[1].startswith("respa"):
            simulation.report.lack(f"{style} (there is one time step here)", "respa", "run_style")
        if "every" in command.words and command.words[-1] != "NULL":
            simulation.report.lack(f"{command} (it has commands to repeat)", "every")
        for fix in fixes:
            with fix_errors(simulation, fix):
                self._take(fix)

    def _take(self, fix: Fix) -> None:
        report = self._simulation.report
        if re.search("npt|nph|press", fix.style):
            report.lack(f"{fix.command} ({BAROSTAT})", fix.name, fix.style)
        if fix.style == "nve/limit":
            report.lack(f"{fix.command} (nothing limits a step here)", fix.name, fix.style)
        elif fix.style == "temp/rescale":
            interval, first, last, _, fraction = fix.arguments
            time = float(interval) * self._simulation.lammps.number("dt") / float(fraction)
            self._add(fix, "bussi", [first, last, str(time)])
        elif fix.style in _KINDS:
            self._add(fix, _KINDS[fix.style], fix.arguments[:3])
        elif fix.style.startswith(("nvt", "npt", "rigid")) and fix.after("temp"):
            self._add(fix, "nose-hoover", fix.after("temp", 3))
        elif fix.style.startswith("rigid") and fix.after("langevin"):
            self._add(fix, "langevin", fix.after("langevin", 3))
        elif fix.style == "viscous":
            self._add_friction(fix)
        elif fix.style in ("momentum", "recenter"):
            self._remove_drift(fix)

    def _add(self, fix: Fix, kind: str, words: list[str]) -> None:
        simulation, settings = self._simulation, self._settings
        first, last, time = map(simulation.constant, words)
        start, end = (first + (last - first) * share for share in self._stage.ramp)
        duration = settings.steps * settings.timestep
        ramp = (end, duration) if end != start and duration else None
        if (measure := self._measure_of(fix)) is None:
            lack(
                simulation, fix, "its temperature is no temp, temp/partial or temp/com of its atoms"
            )
            return
        measured, axes, flow = measure
        thermostat = Thermostat(start, time * simulation.time, kind, None, axes, flow, ramp)
        settings.add(thermostat, fix.members, str(fix.command), fix.name, fix.style)
        if fix.style in ("temp/berendsen", "temp/rescale"):
            simulation.report.note(
                f"{fix.command}\n  It becomes Bussi's thermostat, which has the same mean "
                "temperature, and canonical fluctuations about it."
            )
        is_held = ~settings.is_free[measured][:, axes]
        if kind != "langevin" and 0.01 < is_held.mean() < 1:
            simulation.report.note(
                f"{fix.command}\n  LAMMPS counts atoms that are held in this temperature, so its "
                f"others run about {1 / (1 - is_held.mean()):.3g} times as hot. Here they have "
                f"{start:g} K."
            )

    def _measure_of(self, fix: Fix) -> tuple[np.ndarray, list[bool], bool] | None:
        """The atoms and the axes of its temperature, and whether that leaves their flow out."""
        transcript = self._simulation.transcript
        later = transcript.commands[transcript.commands.index(fix.command) :]
        names = [
            command.words[command.words.index("temp", 2) + 1]
            for command in later
            if command.words[:2] == ["fix_modify", fix.name] and "temp" in command.words[2:]
        ]
        if not names:
            return fix.members, [True] * 3, False
        group, style, *flags = transcript.definition("compute", names[-1]) or ("all", "temp")
        measured = self._simulation.lammps.group(group)
        is_same = self._settings.covers_all(measured == fix.members)
        if style not in ("temp", "temp/partial", "temp/com") or not is_same:
            return None
        return measured, [flag != "0" for flag in flags] or [True] * 3, style == "temp/com"

    def _add_friction(self, fix: Fix) -> None:
        """A force of −γv is Langevin's thermostat at 0 K."""
        simulation = self._simulation
        friction = float(fix.arguments[0]) * simulation.energy * simulation.time
        masses = simulation.atoms.get_masses()
        for mass in np.unique(masses[fix.members]) if friction else ():
            thermostat = Thermostat(0.0, mass / friction, "langevin")
            members = fix.members & (masses == mass)
            self._settings.add(thermostat, members, str(fix.command), fix.name, fix.style)

    def _remove_drift(self, fix: Fix) -> None:
        settings = self._settings
        if fix.style == "momentum":
            axes = np.array(fix.arguments[2:5]) != "0"
        else:
            axes = np.array(fix.arguments[:3]) != "NULL"
            moves_all = fix.members.all() or fix.after("shift") == ["all"]
            is_free = settings.is_free[:, axes]
            if moves_all and not (fix.members.all() and is_free.all()):
                self._simulation.report.note(
                    f"{fix.command}\n  This only moves the frame, and is left out."
                )
                return
        if settings.covers_all(fix.members):
            settings.remove_drift |= axes
        else:
            lack(self._simulation, fix, "drift is removed from all moving atoms here, or from none")
