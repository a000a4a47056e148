"""A script's `run` and `minimize` commands."""

from typing import NamedTuple

from .script import Command

STAGES = "run", "minimize"
_MOST_LISTED = 12


class Stage(NamedTuple):
    command: Command
    steps: int  # of dynamics
    ramp: tuple[float, float]  # how far a thermostat's ramp has come at its start and at its end

    @classmethod
    def of(cls, command: Command, step: int) -> "Stage":
        """The stage of a command that begins at LAMMPS's time step `step`."""
        words = command.words
        if command.name != "run":
            return cls(command, 0, (0.0, 1.0))
        steps = int(words[1]) - step * ("upto" in words)
        first, last = (
            int(words[words.index(keyword) + 1]) if keyword in words else default
            for keyword, default in (("start", step), ("stop", step + steps))
        )
        length = max(last - first, 1)
        return cls(command, steps, ((step - first) / length, (step + steps - first) / length))

    @property
    def is_idle(self) -> bool:
        return self.command.name == "run" and not self.steps


def listed(stages: list[Stage]) -> str:
    lines = [f"\n  run={n}: {stage.command}" for n, stage in enumerate(stages[:_MOST_LISTED])]
    return "".join(lines) + "\n  and more" * (len(stages) > _MOST_LISTED)
