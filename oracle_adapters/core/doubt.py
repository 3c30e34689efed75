"""Evidence that an oracle's labels may be wrong."""

from typing import Self


class Doubt(str):
    """A warning that bears on the labels. Its text says what was seen, and which key settles it.

    `kind` is a short fixed name for programs, such as "no-effect". Unlike other warnings, a doubt leads the summary
    and stands beside the guarantee.
    """

    kind: str

    def __new__(cls, kind: str, text: str) -> Self:
        doubt = super().__new__(cls, text)
        doubt.kind = kind
        return doubt

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)
