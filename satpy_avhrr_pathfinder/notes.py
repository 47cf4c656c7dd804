"""The one record of everything that is reported about a file, beside the flags of its lines.

Each stage returns its notes as one tuple. Attributes, warnings, ``check`` and ``report`` choose among them by code and
subject, and print the text. No code looks into a text.
"""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum


class Code(StrEnum):
    """What kind of thing a note says. The first four are results of comparing two things that a file says twice."""

    PASSED = "passed"
    REPAIRED = "repaired"  #: the two disagreed, and the evidence showed which was wrong
    FAILED = "failed"  #: the two disagree, and nothing was changed
    SKIPPED = "skipped"  #: the file leaves one of them unfilled
    DAMAGE = "damage"  #: something was lost, masked or repaired. Like a disagreement, it gives a ``Level1bWarning``.
    FALLBACK = "fallback"  #: a lesser method stood in, or the result is less sure than usual
    DECLINED = "declined"  #: something that the user chose could not take effect
    INFO = "info"  #: what was done as a matter of course


COMPARISONS = frozenset({Code.PASSED, Code.REPAIRED, Code.FAILED, Code.SKIPPED})
DISAGREEMENTS = frozenset({Code.REPAIRED, Code.FAILED})

#: The subjects of the notes in the attributes ``clock_drift_correction`` and ``navigation_correction``.
CLOCK, NAVIGATION = "clock", "navigation"
#: In an attribute, this stands between the texts of different files or channels.
TEXT_SEPARATOR = " | "


@dataclass(frozen=True)
class Note:
    """One thing to report."""

    subject: str  #: what it is about, such as ``frame sync`` or ``solar slope``
    code: Code
    text: str  #: a clause without a full stop
    size: float = math.nan  #: how large it is, in the unit that the text names, such as lines or K

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}" if self.code in COMPARISONS else self.text


def with_code(notes: Iterable[Note], *codes: Code) -> list[Note]:
    """Return the notes that have any of the codes."""
    return [note for note in notes if note.code in codes]


def about(notes: Iterable[Note], subject: str) -> list[Note]:
    """Return the notes on one subject."""
    return [note for note in notes if note.subject == subject]


def as_text(notes: Iterable[Note]) -> str:
    """Return the notes as clauses of one sentence."""
    return "; ".join(map(str, notes))


def by_owner(texts: Mapping[str, str], always_name: bool = False) -> str:
    """Return one attribute for the texts of several files or channels. Each is named, unless all say the same."""
    if len(set(texts.values())) == 1 and not always_name:
        return next(iter(texts.values()))
    return TEXT_SEPARATOR.join(f"{owner}: {text}" for owner, text in texts.items() if text)


def short_names(paths: Iterable[str]) -> list[str]:
    """Return the names of files without their folders, unless they differ only in those, as ESA's files do."""
    paths = list(paths)
    names = [os.path.basename(path) for path in paths]
    return names if len(set(names)) == len(names) else paths


def damage_summary(file_name: str, faults: Sequence[Note], has_flagged_lines: bool) -> str:
    """Return the text of the one warning that a damaged file gives."""
    sentences = [f"{file_name}: {as_text(faults)}."]
    if has_flagged_lines:
        sentences.append("See quality_flags.")
    if with_code(faults, Code.FAILED):
        sentences.append("`avhrr-pathfinder check` shows all the comparisons.")
    return " ".join(sentences)
