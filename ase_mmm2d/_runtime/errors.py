"""The error that bad input raises, in every layer, and text that any terminal can take."""

import codecs
import sys
import unicodedata

_SPELLINGS = {"Å": "Ang", "×": "x", "−": "-", "²": "^2", "³": "^3", "ε": "eps", "±": "+-"}


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    spelt = unicodedata.normalize("NFKD", "".join(_SPELLINGS.get(it, it) for it in letters))
    return spelt.encode("ascii", "ignore").decode() or "?", error.end


SPELL_OUT = "ase_mmm2d.spell"  # an `errors` handler for what an encoding lacks
codecs.register_error(SPELL_OUT, _spell)


def printable(text: str, encoding: str | None = None) -> str:
    """The text in the given encoding's characters, or else in those of the standard output."""
    encoding = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


class SlabError(ValueError):
    """The atoms or the options cannot be used. The message gives the cause and the fix.

    Examples
    --------
    >>> from ase_mmm2d import MMM2DCalculator, SlabError
    >>> try:
    ...     MMM2DCalculator(tolerance=-1)
    ... except SlabError as error:
    ...     print(str(error).split()[0])
    tolerance
    """

    __module__ = "ase_mmm2d"  # tracebacks then show the public name

    def __str__(self) -> str:
        return printable(super().__str__())
