"""Evidence that an oracle's labels may be wrong."""

from typing import Self


class Doubt(str):
    """A warning that bears on the labels. Its text says what was seen, and which key settles it.

    `kind` is a short fixed name for programs, such as "no-effect". Unlike other warnings, a doubt leads the summary
    and stands beside the guarantee.
    """

    kind: str
    contests: bool
    """Of a doubt about one query: under the other reading it is a violation, and so it never counts as evidence."""

    def __new__(cls, kind: str, text: str, contests: bool = False) -> Self:
        doubt = super().__new__(cls, text)
        doubt.kind, doubt.contests = kind, contests
        return doubt

    def __getnewargs__(self) -> tuple[str, str, bool]:  # type: ignore[override]
        return self.kind, str(self), self.contests
