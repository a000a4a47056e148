"""What the commands share: the file, the calculator and the progress bar."""

import argparse
import contextlib
import functools
import os
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np
from ase import Atoms
from tqdm import tqdm

from .._ase.calculator import MMM2DCalculator
from .._files.reader import Request, SlabFile, open_slabs
from .._runtime.errors import SlabError
from . import options

Item = TypeVar("Item")


def open_input(arguments: argparse.Namespace) -> contextlib.AbstractContextManager[SlabFile]:
    output = arguments.output
    for name in filter(None, (arguments.file, arguments.topology)):
        exist = output and os.path.exists(output) and os.path.exists(name)
        if exist and os.path.samefile(output, name) and not arguments.overwrite:
            raise SlabError(f"The output {output} is the input. Give another name, or --overwrite.")
    flags = options.plain_options(arguments)
    if arguments.electrode:
        flags["electrodes"] = arguments.electrode
    request = Request(
        arguments.format,
        arguments.normal,
        arguments.charges,
        arguments.topology,
        arguments.rejoin,
        arguments.cell,
        arguments.masses,
        arguments.units,
        options=flags,
        responsive=functools.partial(options.responsive, arguments),
        uses_stored_options=arguments.stored_options is not False,
        needs_momenta=arguments.pressure if arguments.command == "profile" else bool(output),
        solves_charges=True,
    )
    return open_slabs(arguments.file, request)


def solved_charges(calculator: MMM2DCalculator, atoms: Atoms) -> tuple[np.ndarray, np.ndarray]:
    """The heights and the values of the charges, as the calculator has them."""
    sites = calculator._charges(atoms).sites
    return sites[sites[:, 3] != 0, 2], sites[sites[:, 3] != 0, 3]


@contextlib.contextmanager
def in_frame(file: SlabFile, frame: int | None) -> Iterator[None]:
    """Add the file's name and the frame's number to an error."""
    try:
        yield
    except SlabError as error:
        message = str(error).replace("allow_net_charge=True", "--allow-net-charge")
        place = file.name if frame is None else f"{file.name}, frame {frame}"
        raise SlabError(f"{place}: {message}") from None


def frame_number(index: int | slice, count: int) -> int | None:
    """The place in the file of the index's frame `count`; None if it counts from the end."""
    if isinstance(index, int):
        return index
    start, step = index.start or 0, index.step or 1
    return start + count * step if start >= 0 and step > 0 else None


def with_progress(items: Iterable[Item], file: SlabFile, index: int | slice) -> Iterable[Item]:
    """Show a progress bar on a terminal, if there are several frames."""
    if not os.isatty(2) or (total := file.count(index)) == 1:
        return items
    return tqdm(items, total=total, unit="frame", leave=False)
