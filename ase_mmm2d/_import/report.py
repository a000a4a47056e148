"""What an importer tells its user: all that is lacking, or else one note of what is left to do."""

import warnings
from collections.abc import Iterable

from .._runtime.errors import SlabError


class Report:
    """Collects what an import lacks and its notes. `ignore` names what the user will go without."""

    def __init__(self, source: str, ignore: Iterable[str] | str) -> None:
        self._source = source
        self._ignore = {ignore} if isinstance(ignore, str) else set(map(str, ignore))
        self._lacking: dict[str, str] = {}  # a description, and the name that ignores it
        self._notes: list[str] = []
        self.has_ignored = False

    def lack(self, description: str, *names: str) -> None:
        """Record a force or a setting that cannot be translated, unless `ignore` names it."""
        if self._ignore.isdisjoint(names):
            self._lacking[description] = names[0]
        else:
            self.has_ignored = True
            self.note(f"Ignored: {description}.")

    def draft(self) -> "Report":
        """An empty report, for a pass through the input that may be discarded."""
        return Report(self._source, self._ignore)

    def adopt(self, draft: "Report") -> None:
        self._lacking |= draft._lacking
        self._notes += draft._notes
        self.has_ignored |= draft.has_ignored

    def note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def refuse_what_lacks(self) -> None:
        if self._lacking:
            listed = "".join(f"\n  {description}" for description in self._lacking)
            names = sorted(self._ignore | set(self._lacking.values()))
            raise SlabError(
                f"{self._source}: this acts on the atoms, and is lacking here:{listed}\n"
                f"To go on without it, pass ignore={names}."
            )

    def tell(self) -> None:
        listed = "".join(f"\n- {text}" for text in self._notes) or " nothing."
        warnings.warn(f"{self._source} is imported. Worth knowing:{listed}", stacklevel=3)
