"""Labels, lists and counts as they read in a message."""

import difflib
import re
from collections.abc import Iterable


def show(label: object) -> str:
    """A label as text. A timestamp at midnight is a plain date."""
    text = str(label)
    return text.removesuffix(" 00:00:00") if hasattr(label, "hour") else text


def printable(text: str) -> str:
    """The text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def listing(items: Iterable[object], limit: int = 6) -> str:
    """The first few items, and a count of the rest."""
    items = list(items)
    text = ", ".join(show(item) for item in items[:limit])
    return text + (f" and {len(items) - limit:,} more" if len(items) > limit else "")


def counted(count: int, noun: str) -> str:
    """A count with its noun: '1 row', '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def agreeing(count: int, one: str, several: str) -> str:
    """The words that fit the count."""
    return one if count == 1 else several


def subject(items: Iterable[object], one: str, several: str) -> str:
    """The items with the verb that fits them: 'Ohio has', 'Ohio, Iowa have'."""
    items = list(items)
    return f"{listing(items)} {agreeing(len(items), one, several)}"


def nearest(name: object, known: Iterable[object]) -> str | None:
    """The known name that `name` most likely misspells, if any."""
    folded = {str(item).casefold(): str(item) for item in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return folded[close[0]] if close else None
