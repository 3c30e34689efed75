"""Units as people write them in headers. They are compared, and never converted."""

import re
import unicodedata

_LONGEST = 60
_TRAILING = re.compile(r"\[(?![\d,]+\])([^\[\]]*)\]$|(?<=\s)\[(1)\]$|\(((?:[^()]|\([^()]*\))*)\)$")
_SYMBOL = re.compile(
    r"[pnuμmcdhkMG]?(s|m|g|A|K|mol|cd|N|Nm|Ns|Pa|J|W|Wh|Ah|VA|V|C|F|H|T|S|Hz|Ω|[Oo]hms?|rad|bar|[lL]|t|eV|dB)"
    r"|(?i:°[CFK]?|deg(rees?)?_?[CFK]?|sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?|rpm|rev|psi|atm|ft|in|lbf?|mph|kph"
    r"|kts?|hp|pu|ppm|met(er|re)s?|volts?|watts?|kelvin|celsius|percent|%|‰)"
)
_SPELLINGS = {
    **dict.fromkeys(("sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("1", "-", "–"), "1"),
    **{"hr": "h", "msec": "ms", "ohm": "Ω", "Ohm": "Ω"},
}


def split_unit(title: str) -> tuple[str, str]:
    """The name and the unit in "speed [m/s]" or "speed (m/s)". The index in "x[1]" is no unit."""
    found = _TRAILING.search(title, max(1, len(title) - _LONGEST))
    return (title[: found.start()].rstrip(), found[found.lastindex or 0].strip()) if found else (title, "")


def without_brackets(cell: str) -> str:
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()") else cell


def is_unit(cell: str) -> bool:
    """It stands in brackets, or is made of well-known symbols."""
    if len(cell) > _LONGEST:
        return False
    symbols = re.findall(r"[^\s\d/*·.^()−-]+", unicodedata.normalize("NFKC", cell))
    return cell == "-" or without_brackets(cell) != cell or (bool(symbols) and all(map(_SYMBOL.fullmatch, symbols)))


def same_unit(one: str, other: str) -> bool:
    """They differ at most in how they are written, or one is not given."""
    return not one or not other or _plain(one) == _plain(other)


def _plain(unit: str) -> str:
    plain = re.sub(r"[\s^*·._]", "", unicodedata.normalize("NFKC", unit)).replace("°", "deg").replace("μ", "u")
    return _SPELLINGS.get(plain, plain)
