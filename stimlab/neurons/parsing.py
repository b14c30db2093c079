"""Text to an expression tree. Nothing in the text is ever run."""

import math
import re
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple, NoReturn

from stimlab.neurons import tree
from stimlab.neurons.tree import COMPARISONS, FUNCTIONS, Expr, apply

MOST_SYMBOLS, MOST_DEPTH = 1000, 100
KEYWORDS = "if", "else", "and", "or", "not"
NAME = re.compile(r"[^\W\d²³¹⁰-⁹](?:(?![²³¹⁰-⁹])\w)*")

_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|<=|>=|==|!=|[-+*/^<>(),])|(?P<other>&&|\|\||\S))"
)
# As they come when pasted from a paper.
_PRINTED = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "≠": "!="}
    | {"²": "^2", "³": "^3"}
)
_BINDING = {"if": 1, "or": 2, "and": 3, "+": 6, "-": 6, "*": 7, "/": 7, "^": 9}
_BINDING |= dict.fromkeys(COMPARISONS, 5)
_NOT, _SIGN = 4, 8
_MENDS = {
    "=": "Write only the right-hand side, and == to compare.",
    "[": "Use round brackets. Every name stands for its value at the old step.",
    "{": "Use round brackets.",
    "|": "Write abs(x) for a size, and `or` for either.",
    "||": "Write `or`.",
    "&": "Write `and`.",
    "&&": "Write `and`.",
    "!": "Write `not`.",
    "?": "Write A if TEST else B.",
    "'": "A name has only letters, digits and _. Every name stands for its old value.",
    ".": "Write a function by its bare name, as in exp(x).",
    ";": "Give one expression, and name other terms under `let`.",
}
_OTHER_NAMES = {"ln": "log(x)", "pow": "x^y", "heaviside": "H(x)", "tan": "sin(x)/cos(x)"}
_OTHER_NAMES |= {"cosh": "(exp(x) + exp(-x))/2", "sinh": "(exp(x) - exp(-x))/2"}
_OTHER_NAMES |= {"sign": "(x > 0) - (x < 0)", "log10": "log(x)/log(10)", "expm1": "x*exprel(x)"}
_OTHER_NAMES |= {"sigmoid": "1/(1 + exp(-x))", "where": "A if TEST else B"}


class Mistake(Exception):
    """Its message names the symbol and the mend."""


class _Token(NamedTuple):
    kind: str
    text: str


_END = _Token("end", "")


def parse(text: str) -> Expr:
    if re.search("[²³][²³¹⁰-⁹]", text):
        raise Mistake("found a power of several raised digits. Write it with ^, as in x^23.")
    parser = _Parser(list(_tokens(text.translate(_PRINTED))))
    found = parser.expression(0)
    if parser.next is not _END:
        parser.refuse_leftover()
    if _depth(found) > MOST_DEPTH:
        _too_deep()
    return found


def _tokens(text: str) -> Iterator[_Token]:
    for count, found in enumerate(_TOKEN.finditer(text.rstrip())):
        kind = str(found.lastgroup)
        word = found[kind]
        if count == MOST_SYMBOLS:
            raise Mistake(f"it has over {MOST_SYMBOLS} symbols. Name parts of it under `let`.")
        if kind == "other":
            mend = _MENDS.get(word, "Expressions have + - * / ^, comparisons and round brackets.")
            raise Mistake(f"{word!r} has no meaning here. {mend}")
        yield _Token("sign" if word in KEYWORDS else kind, "^" if word == "**" else word)


def _depth(found: Expr) -> int:
    depth, level = 0, [found]
    while level:
        depth, level = depth + 1, [arg for node in level for arg in node.args]
    return depth


def _too_deep() -> NoReturn:
    raise Mistake(f"it is over {MOST_DEPTH} operations deep. Name parts of it under `let`.")


class _Parser:
    """By precedence climbing, with Python's precedences, and ^ for a power."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._tokens, self._at, self._depth = tokens, 0, 0

    @property
    def next(self) -> _Token:
        return self._tokens[self._at] if self._at < len(self._tokens) else _END

    def _take(self) -> _Token:
        token = self.next
        self._at += 1
        return token

    def _accept(self, sign: str) -> bool:
        found = self.next == _Token("sign", sign)
        self._at += found
        return found

    def expression(self, least: int) -> Expr:
        """All that binds more tightly than `least`."""
        self._depth += 1
        if self._depth > MOST_DEPTH:
            _too_deep()
        left = self._operand()
        while self.next.kind == "sign" and _BINDING.get(self.next.text, 0) > least:
            left = self._continued(left)
        self._depth -= 1
        return left

    def _continued(self, left: Expr) -> Expr:
        if self.next.text in COMPARISONS:  # a < b < c is a < b and b < c.
            tests = []
            while self.next.text in COMPARISONS:
                op, right = self._take().text, self.expression(_BINDING["<"])
                tests.append(apply(op, left, right))
                left = right
            if len(tests) > 1 and any(node.op == "and" for t in tests for node in tree.nodes(t)):
                raise Mistake("a chain of comparisons holds other tests. Join them with `and`.")
            return reduce(lambda a, b: apply("and", a, b), tests)
        op = self._take().text
        if op == "if":
            test = self.expression(_BINDING["if"])
            if not self._accept("else"):
                if self.next.kind in ("name", "number") or self.next.text == "(":
                    self.refuse_leftover()
                raise Mistake("'if' has no 'else'. Write A if TEST else B.")
            return apply("if", test, left, self.expression(0))
        return apply(op, left, self.expression(_SIGN if op == "^" else _BINDING[op]))

    def _operand(self) -> Expr:
        kind, text = self._take()
        if kind == "number":
            if not math.isfinite(float(text)):
                raise Mistake(f"{text[:20]!r} is too large a number. Use one below 1e308.")
            return tree.number(float(text))
        if kind == "name":
            return self._call(text) if self.next.text == "(" else tree.name(text)
        if text == "(":
            inner = self.expression(0)
            self._close()
            return inner
        if text == "not":
            return apply("not", self.expression(_NOT))
        if text in ("+", "-"):
            operand = self.expression(_SIGN)
            if text == "+":
                return operand
            return tree.number(-operand.value) if operand.op == "number" else apply("neg", operand)
        if text == "if":
            raise Mistake("'if' comes after the value that it chooses. Write A if TEST else B.")
        if not self._tokens:
            raise Mistake("it is empty. Write an expression, such as a*x + I.")
        before = f" after {self._tokens[self._at - 2].text!r}" if self._at > 1 else ""
        found = f"found {text!r}" if text else "it ends"
        raise Mistake(f"{found}{before}, where a value should be. Add a number or a name.")

    def _call(self, function: str) -> Expr:
        if function not in FUNCTIONS:
            if other := _OTHER_NAMES.get(function.lower()):
                raise Mistake(f"there is no function {function!r}. Write {other}.")
            raise Mistake(
                f"{function[:40]!r} is not a function. For a product, write {function[:40]}*(…). "
                f"The functions are {', '.join(FUNCTIONS)}."
            )
        self._take()
        args = [self.expression(0)]
        while self._accept(","):
            args.append(self.expression(0))
        self._close()
        if function in ("min", "max") and len(args) > 1:
            return reduce(lambda a, b: apply(function, a, b), args)
        if function in ("min", "max") or len(args) > 1:
            usage = f"{function}(a, b)" if len(args) == 1 else f"{function}(x)"
            raise Mistake(f"{function!r} is given {len(args)} argument(s). Write {usage}.")
        return apply(function, *args)

    def _close(self) -> None:
        if self.next is _END:
            raise Mistake(
                "a '(' is never closed. Add the ')'; between { and }, put the whole in quotes."
            )
        if not self._accept(")"):
            self.refuse_leftover()

    def refuse_leftover(self) -> NoReturn:
        before, (kind, text) = self._tokens[self._at - 1].text[:40], self.next
        if kind in ("name", "number") or text == "(":
            text = text[:40]
            if before[-1].isdigit() and re.match(r"[._]\d", text):
                raise Mistake(f"{before + text!r} is no number. Write plain digits, and one point.")
            both = f"{before}{text}" if before[0].isdigit() or text == "(" else f"{before} {text}"
            mend = f"{before}({text})" if before in FUNCTIONS else f"{before}*{text}"
            raise Mistake(f"{both!r} lacks an operator. Write {mend}.")
        mends = {")": "Remove it, or add its '('.", ",": "Write decimals with a point."}
        mend = mends.get(text, "Write A if TEST else B, and `not` before its test.")
        raise Mistake(f"{text!r} is out of place after {before!r}. {mend}")
