"""Calls of GROMACS's `gmx`, each in a folder of its own."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from ..._runtime.errors import SlabError


def gmx(folder: Path, *words: str) -> str:
    name = os.environ.get("GMX") or "gmx"
    if (program := shutil.which(name)) is None:
        raise SlabError(
            f"from_gromacs needs GROMACS, and finds no program {name!r}. Install it, as with "
            "`conda install -c conda-forge gromacs` or `apt install gromacs`, or set the "
            "environment variable GMX to its path."
        )
    environment = os.environ | {"OMP_NUM_THREADS": "1", "GMX_DD_SINGLE_RANK": "0"}
    command = [os.path.abspath(program), "-quiet", "-nobackup", *words]
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace"
    )
    if not done.returncode:
        return done.stdout
    if re.search(r"version \d+ with version|reading tpx file", done.stderr, re.IGNORECASE):
        raise SlabError(
            f"The run file is from a newer GROMACS than {program}. Set the environment variable "
            "GMX to the gmx that made it, or make it again with this one's grompp."
        )
    cause = re.split(r"\n-{20,}|For more information", done.stderr.rpartition("Source file")[2])[0]
    raise SlabError(f"gmx {words[0]} has failed: {' '.join(cause.split())[-400:]}")
