"""The error that bad input raises, in every layer."""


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
