"""Our end of the pipe to LAMMPS."""

import contextlib
import importlib.util
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TypeVar, cast

import numpy as np

from ..._runtime.errors import SlabError

_Answer = TypeVar("_Answer")
_INSTALL = (
    "pip install 'lammps[mpi]', or install this package with its extra: pip install '.[lammps]'"
)
# With these, the child would take itself for a rank of its parent's job.
_OF_MPI = "PMI_", "PMIX_", "OMPI_", "HYDRA_", "SLURM_"


class LammpsError(SlabError):
    """LAMMPS's own complaint."""


class Lammps:
    def __init__(self, child: "subprocess.Popen[bytes]", errors: IO[bytes]) -> None:
        self._child, self._errors = child, errors

    def ask(self, kind: type[_Answer], name: str, *arguments: object) -> _Answer:
        """Call a method of the server, or of LAMMPS's module, which returns that kind."""
        assert self._child.stdin and self._child.stdout
        try:
            pickle.dump((name, arguments), self._child.stdin)
            self._child.stdin.flush()
            succeeded, answer = pickle.load(self._child.stdout)
        except (EOFError, OSError):
            self._errors.seek(0)
            last_words = self._errors.read().decode(errors="replace").strip()[-400:]
            raise SlabError(f"LAMMPS has stopped. {last_words}") from None
        if not succeeded:
            cause = re.sub(r"^ERROR[^:]*: | \(\S+:\d+\)|\nLast input line.*", "", answer.strip())
            raise LammpsError(f"LAMMPS says: {cause}")
        return cast(_Answer, answer)

    def run(self, *commands: str) -> None:
        for command in commands:
            self.ask(object, "command", command)

    def number(self, formula: str) -> float:
        return float(self.ask(str, "expand", f"$({formula})"))

    def setting(self, name: str) -> int:
        return self.ask(int, "extract_setting", name)

    def each(self, formula: str) -> np.ndarray:
        """The value of an atom-style formula for each atom, in the order of their ids."""
        return self.ask(np.ndarray, "formula", formula)

    def has_style(self, kind: str, name: str) -> bool:
        return self.ask(bool, "has_style", kind, name)

    def cell(self) -> np.ndarray:
        lows, highs, xy, yz, xz, *_ = self.ask(tuple, "extract_box")
        return np.diag(np.subtract(highs, lows)) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])

    def image_flags(self) -> np.ndarray:
        """LAMMPS packs the three into one integer."""
        width = 10 if self.setting("imageint") == 4 else 21
        packed = self.ask(np.ndarray, "per_atom", "image").astype(np.int64)
        return (packed[:, None] >> width * np.arange(3)) % 2**width - 2 ** (width - 1)

    def unwrapped(self) -> np.ndarray:
        return self.ask(np.ndarray, "per_atom", "x") + self.image_flags() @ self.cell()

    def group(self, name: str) -> np.ndarray:
        """The mask of a group's atoms."""
        return self.each(f"gmask({name})") != 0

    def type_number(self, kind: str, word: str) -> int:
        """The type that a number or a label means; `kind` is "atom", "bond" and so on."""
        return int(word) if word.isdecimal() else int(self.number(f"label2type({kind},{word})"))

    def type_range(self, kind: str, word: str) -> range:
        """The types that a number, a label or a wildcard such as 2*4 stands for."""
        if match := re.fullmatch(r"(\d*)\*(\d*)", word):
            count = self.setting("ntypes" if kind == "atom" else f"n{kind}types")
            return range(int(match[1] or 1), int(match[2] or count) + 1)
        return range(number := self.type_number(kind, word), number + 1)


@contextlib.contextmanager
def started() -> Iterator[Lammps]:
    if importlib.util.find_spec("lammps") is None:
        raise SlabError(f"from_lammps needs LAMMPS's Python module: {_INSTALL}.")
    environment = {name: os.environ[name] for name in os.environ if not name.startswith(_OF_MPI)}
    environment |= {
        "OMP_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    command = [sys.executable, str(Path(__file__).with_name("server.py"))]
    with tempfile.TemporaryFile() as errors:
        pipe = subprocess.PIPE
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors, env=environment)
        try:
            lammps = Lammps(child, errors)
            try:
                lammps.ask(int, "version")
            except LammpsError as error:
                raise SlabError(f"LAMMPS does not start ({error}). Try {_INSTALL}.") from None
            yield lammps
        finally:
            child.kill()
            child.communicate()
