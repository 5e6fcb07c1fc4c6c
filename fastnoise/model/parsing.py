"""A polynomial from its text, and back. The text is only ever read by the grammar below, never run.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom [("**" | "^") signed]
atom    = number | variable | "(" sum ")"
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from fastnoise.checks import MAX_DEGREE
from fastnoise.model.monomials import Terms, combined, degree_of, graded, monomial_name, product

MAX_LENGTH = 100_000  # characters
MAX_TERMS = 2000
MAX_NESTING = 32
_MAX_WORK = 200_000  # terms handled in all, which bounds the time at a fraction of a second
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})|\*\*|\S")
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_AS_PRINTED = str.maketrans(f"−·×{_SUPERSCRIPTS}", "-**0123456789")  # so that a report's equations can be pasted


class _Parser:
    def __init__(self, text: str, variables: Sequence[str]) -> None:
        text = re.sub(f"[{_SUPERSCRIPTS}]+", r"^\g<0>", text).translate(_AS_PRINTED)
        self.tokens = [("end", ""), *reversed([(found.lastgroup, found[0]) for found in _TOKEN.finditer(text)])]
        self.variables, self.one, self.work = list(variables), (0,) * len(variables), 0

    def takes(self, *symbols: str) -> str | None:
        return self.tokens.pop()[1] if self.tokens[-1][1] in symbols else None

    def unexpected(self, wanted: str) -> ValueError:
        kind, token = self.tokens[-1]
        if kind == "end":
            return ValueError(f"it ends where {wanted} should follow")
        hint = "; write a product with *, as in 2*u*v" if kind or token == "(" else ""
        return ValueError(f"it has {token[:20]!r} where {wanted} should be{hint}")

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > _MAX_WORK:
            raise ValueError("it takes too many products to multiply out; write it with fewer brackets")

    def checked(self, terms: Terms) -> Terms:
        if len(terms) > MAX_TERMS:
            raise ValueError(f"it has over {MAX_TERMS:,} terms; give fewer")
        if not all(map(math.isfinite, terms.values())):
            raise ValueError("a coefficient overflows; choose other units")
        return terms

    def times(self, left: Terms, right: Terms) -> Terms:
        if degree_of(left) + degree_of(right) > MAX_DEGREE:
            raise ValueError(f"its degree is above {MAX_DEGREE}; give a lower one")
        self.spend(len(left) * len(right) + len(left) + len(right))
        return self.checked(product(left, right))

    def number(self, terms: Terms, role: str) -> float:
        if degree_of(terms):
            raise ValueError(f"it has a variable in {role}, so it is no polynomial; expand it in powers")
        return terms.get(self.one, 0.0)

    def sum(self, depth: int) -> Terms:
        parts = [(1.0, self.product(depth))]
        while sign := self.takes("+", "-"):
            parts.append((-1.0 if sign == "-" else 1.0, self.product(depth)))
        self.spend(sum(len(terms) for _, terms in parts))
        return self.checked(combined(*parts))

    def product(self, depth: int) -> Terms:
        terms = self.signed(depth)
        while symbol := self.takes("*", "/"):
            if symbol == "*":
                terms = self.times(terms, self.signed(depth))
            elif divisor := self.number(self.signed(depth), "a divisor"):
                self.spend(len(terms))
                terms = self.checked({powers: value / divisor for powers, value in terms.items()})
            else:
                raise ValueError("it divides by 0")
        return terms

    def signed(self, depth: int) -> Terms:
        if depth > MAX_NESTING:
            raise ValueError(f"it is nested over {MAX_NESTING} deep; write it with fewer brackets")
        sign = 1.0
        while symbol := self.takes("+", "-"):
            sign = -sign if symbol == "-" else sign
        terms = self.atom(depth)
        if self.takes("**", "^"):
            terms = self.power(terms, self.number(self.signed(depth + 1), "an exponent"))
        return combined((sign, terms))

    def power(self, base: Terms, exponent: float) -> Terms:
        if not degree_of(base):
            try:
                return {self.one: math.pow(base.get(self.one, 0.0), exponent)}
            except (OverflowError, ValueError):
                raise ValueError(f"a number to the power {exponent:g} is not finite and real") from None
        if exponent < 0 or exponent % 1:
            raise ValueError(f"it has a variable to the power {exponent:g}, so it is no polynomial; give 0, 1, 2, …")
        terms = {self.one: 1.0}
        for _ in range(int(min(exponent, MAX_DEGREE + 1))):
            terms = self.times(terms, base)
        return terms

    def atom(self, depth: int) -> Terms:
        kind, token = self.tokens[-1]
        if self.takes("("):
            terms = self.sum(depth + 1)
            if not self.takes(")"):
                raise self.unexpected("')'")
            return terms
        if kind not in ("number", "name"):
            raise self.unexpected("a number, a variable or '('")
        self.tokens.pop()
        if kind == "number":
            return self.checked({self.one: float(token)})
        if token in self.variables:
            return {tuple(int(name == token) for name in self.variables): 1.0}
        if self.takes("("):
            raise ValueError(f"{token[:20]}(…) is no polynomial; expand it in powers")
        raise ValueError(
            f"{token[:20]!r} is not one of the variables, {', '.join(self.variables)}; write a constant as a number"
        )


def parse(text: str, variables: Sequence[str]) -> Terms:
    """The terms that are not 0. A ValueError says what is wrong with "it"."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is over {MAX_LENGTH:,} characters long; give fewer terms")
    parser = _Parser(text, variables)
    terms = parser.sum(0)
    if len(parser.tokens) > 1:
        raise parser.unexpected("+, -, * or the end")
    return terms


def written(terms: Terms, variables: Sequence[str]) -> str:
    """Text that `parse` reads back to the last bit."""
    text = ""
    for powers in sorted(terms, key=graded):
        value, name = terms[powers], monomial_name(powers, variables)
        size = repr(abs(value)).removesuffix(".0")
        term = size if not any(powers) else name if size == "1" else f"{size}*{name}"
        text += (" - " if value < 0 else " + ") + term if text else "-" * (value < 0) + term
    return text or "0"
