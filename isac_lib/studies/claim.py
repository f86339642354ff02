"""One of the paper's claims, set against our numbers."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True, repr=False)
class Claim:
    """What the paper says, whether our results bear it out, and the numbers that decide.

    Attributes:
        statement: the claim, in a few words.
        holds: whether the criterion, fixed beforehand, is met.
        evidence: one short sentence with our numbers.
    """

    statement: str
    holds: bool
    evidence: str

    def __repr__(self) -> str:
        return f"{self.statement}: {'reproduced' if self.holds else 'differs'}. {self.evidence}"
