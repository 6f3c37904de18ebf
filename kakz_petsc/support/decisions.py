"""What the set-up decided and why, for -ksp_view and `diagnose`."""

from __future__ import annotations

from typing import NamedTuple


class Decision(NamedTuple):
    """Reads as "rows: the matrix is nonsymmetric"."""

    choice: str
    reason: str
    advice: str | None = None
    """What the user can do about it, should the solve fail or stagnate."""

    def __str__(self) -> str:
        return f"{self.choice}: {self.reason}" + (f"; {self.advice}" if self.advice else "")


class Verdict(NamedTuple):
    """An answer to "is this worth doing?", which is true or false."""

    yes: bool
    reason: str
    advice: str | None = None

    def __bool__(self) -> bool:
        return self.yes


class Decisions(list[Decision]):
    def note(self, subject: str, verdict: Verdict) -> bool:
        """Record the verdict on a subject, and pass it on."""
        choice = subject if verdict else f"no {subject}"
        self.append(Decision(choice, verdict.reason, verdict.advice))
        return verdict.yes
