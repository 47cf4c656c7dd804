"""A comparison of two things that a file says twice, such as its own solar angles and those that its times imply."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    """How a comparison came out."""

    PASSED = "passed"
    REPAIRED = "repaired"  #: the two disagreed, and the evidence showed which was wrong
    FAILED = "failed"  #: the two disagree, and nothing was changed
    SKIPPED = "skipped"  #: the file leaves one of them unfilled


@dataclass(frozen=True)
class Check:
    """What was compared, the verdict, and a clause that gives the size of the difference or the reason for skipping."""

    name: str
    verdict: Verdict
    finding: str

    @property
    def disagrees(self) -> bool:
        return self.verdict in (Verdict.REPAIRED, Verdict.FAILED)
