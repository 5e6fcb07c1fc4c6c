"""Plain words for the characters that a console or a file cannot hold: `sigma` for σ, `x^2` for x².

A class that prints itself returns `legible(text)`. The command line also gives its streams the handler `ERRORS`.
"""

from __future__ import annotations

import codecs
import locale
import re
import sys
import unicodedata

ERRORS = "fastnoise-plain"  # for the `errors` of a text stream

# Signs that Unicode does not itself derive from plain ones. Letters are spelt from their names.
SIGNS = {
    **dict.fromkeys("−–—‐", "-"),
    **dict.fromkeys("·⋅∙•", "*"),
    **dict.fromkeys("′‘’", "'"),
    **dict.fromkeys("“”«»", '"'),
    **{"±": "+/-", "∓": "-/+", "×": "x", "÷": "/", "⁄": "/", "√": "sqrt", "∞": "inf", "∂": "d", "∫": "integral"},
    **{"≈": "~", "∝": "~", "≤": "<=", "≥": ">=", "≠": "!=", "≪": "<<", "≫": ">>", "∈": "in", "∇": "grad"},
    **{"∑": "sum", "∏": "product", "⊗": "(x)", "‖": "||", "⟨": "<", "⟩": ">", "←": "<-", "→": "->", "↔": "<->"},
    **{"°": "deg", "‰": "permil", "µ": "u", "€": "EUR", "£": "GBP", "¥": "JPY"},  # this µ is the prefix of units
    **{"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "λ": "lambda", "Λ": "Lambda"},
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁱʲᵏⁿᵀ"
_PIECES = re.compile(f"[{_RAISED}]+|[α-ωΑ-Ω]+|[^\\x00-\\x7f]")  # an exponent and a product are each spelt as one
_LETTER = re.compile(r"(GREEK|LATIN) (SMALL|CAPITAL) LETTER (?:FINAL |DOTLESS )?(\w+)")


def _character(character: str) -> str:
    if character.isascii() or character in SIGNS:
        return SIGNS.get(character, character)
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        return "".join(map(_character, parts))
    if letter := _LETTER.match(unicodedata.name(character, "")):
        return letter[3].lower() if letter[2] == "SMALL" else letter[3].capitalize()
    return "" if unicodedata.category(character) in ("Mn", "Cf") else "?"  # accents and invisible marks just go


def _holds(encoding: str, text: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeError:
        return False
    except LookupError:  # a stream that names no real encoding
        return text.isascii()
    return True


def spelt_for(text: str, *encodings: str) -> str:
    """What all these encodings hold stays as it is. A script with no plain spelling becomes question marks."""

    def spell(match: re.Match[str]) -> str:
        piece = match[0]
        if all(_holds(encoding, piece) for encoding in encodings):
            return piece
        if piece[0] in _RAISED:
            return "^" + "".join(map(_character, piece))
        return ("*" if len(piece) == 2 else "").join(map(_character, piece))  # more than two letters are a word

    return _PIECES.sub(spell, text)


def legible(text: str) -> str:
    """For `print`, which does not tell where the text will go: to standard output, or to a file as `open` makes it."""
    stream = getattr(sys.stdout, "encoding", None)
    return spelt_for(text, stream if isinstance(stream, str) else "utf-8", locale.getpreferredencoding(False))


def _instead(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return spelt_for(error.object[error.start : error.end], "ascii"), error.end


codecs.register_error(ERRORS, _instead)
