"""Parse the text of an expression into a tree. Nothing in the text is ever executed."""

import math
import re
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple, NoReturn

from stimlab.neurons import tree
from stimlab.neurons.tree import COMPARISONS, FUNCTIONS, Expr, apply

MAX_SYMBOLS = 1000
"""The most symbols in one expression, which bounds the time that compiling it takes."""
MAX_DEPTH = 100
"""The deepest nesting of operations, which keeps traversals within Python's recursion limit."""
KEYWORDS = ("if", "else", "and", "or", "not")
NAME_PATTERN = re.compile(r"[^\W\d²³¹⁰-⁹](?:(?![²³¹⁰-⁹])\w)*")
"""Matches a name: letters, digits and _, with no digit first and no superscript digit at all."""

_MAX_QUOTED = 40  # The most characters of a user's symbol that a message repeats.

_TOKEN = re.compile(
    r"\s*(?:"
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME_PATTERN.pattern})"
    r"|(?P<operator>\*\*|<=|>=|==|!=|[-+*/^<>(),])"
    r"|(?P<invalid>&&|\|\||\S)"
    r")"
)

# Symbols that appear when an equation is pasted from a paper.
_TYPESET_TO_ASCII = str.maketrans(
    {
        "−": "-",
        "–": "-",
        "×": "*",
        "·": "*",
        "⋅": "*",
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
        "²": "^2",
        "³": "^3",
    }
)

# A higher precedence binds more tightly. The order is Python's.
_NOT_PRECEDENCE = 4
_COMPARISON_PRECEDENCE = 5
_UNARY_SIGN_PRECEDENCE = 8
_INFIX_PRECEDENCE = {
    "if": 1,
    "or": 2,
    "and": 3,
    **dict.fromkeys(COMPARISONS, _COMPARISON_PRECEDENCE),
    "+": 6,
    "-": 6,
    "*": 7,
    "/": 7,
    "^": 9,
}

_INVALID_SYMBOL_HINTS = {
    "=": "Write only the right-hand side of the equation. To compare two values, use ==.",
    "[": "Use round brackets, and no time index: a name means its value before the step.",
    "{": "Use round brackets.",
    "|": "Write abs(x) for an absolute value, and `or` for a logical or.",
    "||": "Write `or`.",
    "&": "Write `and`.",
    "&&": "Write `and`.",
    "!": "Write `not`.",
    "?": "Write A if TEST else B.",
    "'": "A name has only letters, digits and _, and always means its value before the step.",
    ".": "Write a function without a module name, as in exp(x).",
    ";": "Give one expression, and define any other terms under `let`.",
}
_DEFAULT_SYMBOL_HINT = "An expression can use + - * / ^, comparisons and round brackets."

# Functions that users may expect, each with the way to write it here.
_FUNCTION_EQUIVALENTS = {
    "ln": "log(x)",
    "pow": "x^y",
    "heaviside": "H(x)",
    "tan": "sin(x)/cos(x)",
    "cosh": "(exp(x) + exp(-x))/2",
    "sinh": "(exp(x) - exp(-x))/2",
    "sign": "(x > 0) - (x < 0)",
    "log10": "log(x)/log(10)",
    "expm1": "x*exprel(x)",
    "sigmoid": "1/(1 + exp(-x))",
    "where": "A if TEST else B",
}

NOISE_HINT = (
    "For noise, put no random number in the equations, and set `sigma`: "
    "each neuron then gets Gaussian noise of that standard deviation as a part of I."
)
RANDOM_NAME_PATTERN = re.compile(
    r"ran|rand\w*|rnorm|normal\w*|normrnd|standard_normal|gauss\w*|uniform|poisson|noise|wiener|xi",
    re.IGNORECASE,
)
"""Matches the names under which other programs offer random numbers."""


class ExpressionError(Exception):
    """The text is not a valid expression. The message names the symbol and says how to fix it."""


class _Token(NamedTuple):
    """One symbol of an expression."""

    kind: str
    """One of "number", "name", "operator" (with keywords, brackets and commas) and "end"."""
    text: str

    @property
    def starts_operand(self) -> bool:
        """Whether it is a number, a name or an opening bracket."""
        return self.kind in ("name", "number") or self.text == "("


_END = _Token("end", "")


def parse(text: str) -> Expr:
    """Return the tree of an expression, or raise an error that says how to correct the text.

    The syntax is Python's, with ^ as well as ** for a power. Names are not checked here.
    """
    if re.search("[²³][²³¹⁰-⁹]", text):
        raise ExpressionError(
            "a power has several superscript digits. Write it with ^, as in x^23."
        )
    tokens = list(_tokenise(text.translate(_TYPESET_TO_ASCII)))
    parser = _Parser(tokens)
    expression = parser.parse_expression(0)
    if parser.next_token is not _END:
        parser.reject_next_token()
    if _tree_depth(expression) > MAX_DEPTH:
        _reject_as_too_deep()
    return expression


def _tokenise(text: str) -> Iterator[_Token]:
    """Split text into tokens, and reject it if it is too long or has an invalid symbol."""
    for count, match in enumerate(_TOKEN.finditer(text.rstrip())):
        kind = str(match.lastgroup)
        symbol = match[kind]
        if count == MAX_SYMBOLS:
            raise ExpressionError(
                f"the expression has over {MAX_SYMBOLS} symbols. Define parts of it under `let`."
            )
        if kind == "invalid":
            hint = _INVALID_SYMBOL_HINTS.get(symbol, _DEFAULT_SYMBOL_HINT)
            if symbol == "." and re.search(r"\brandom\s*\.", text):  # As in np.random.randn().
                hint = NOISE_HINT
            raise ExpressionError(f"{symbol!r} has no meaning in an expression. {hint}")
        if symbol in KEYWORDS:
            kind = "operator"
        yield _Token(kind, "^" if symbol == "**" else symbol)


def _tree_depth(expression: Expr) -> int:
    """Return the number of levels in a tree, without recursion, since it may be very deep."""
    depth = 0
    level = [expression]
    while level:
        depth += 1
        level = [arg for node in level for arg in node.args]
    return depth


def _reject_as_too_deep() -> NoReturn:
    raise ExpressionError(
        f"the expression is nested over {MAX_DEPTH} operations deep. "
        "Define parts of it under `let`."
    )


class _Parser:
    """Builds a tree from a list of tokens, by precedence climbing."""

    def __init__(self, tokens: list[_Token]) -> None:
        self._tokens = tokens
        self._position = 0
        self._depth = 0

    @property
    def next_token(self) -> _Token:
        """The first token that has not been consumed, or `_END`."""
        return self._tokens[self._position] if self._position < len(self._tokens) else _END

    def _take(self) -> _Token:
        """Consume the next token and return it."""
        token = self.next_token
        self._position += 1
        return token

    def _accept(self, operator: str) -> bool:
        """Consume the next token if it is this operator, and return whether it was."""
        if self.next_token != _Token("operator", operator):
            return False
        self._position += 1
        return True

    def _next_precedence(self) -> int:
        """Return the precedence of the next token, or 0 if it is not an infix operator."""
        kind, text = self.next_token
        return _INFIX_PRECEDENCE.get(text, 0) if kind == "operator" else 0

    def parse_expression(self, precedence: int) -> Expr:
        """Parse the longest expression whose operators bind more tightly than `precedence`."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            _reject_as_too_deep()
        left = self._parse_operand()
        while self._next_precedence() > precedence:
            left = self._parse_infix(left)
        self._depth -= 1
        return left

    def _parse_infix(self, left: Expr) -> Expr:
        """Parse an infix operator and its right side, given the operand on its left."""
        if self.next_token.text in COMPARISONS:
            return self._parse_comparisons(left)
        op = self._take().text
        if op == "if":
            return self._parse_conditional(left)
        # Powers group from the right, and an exponent may have a sign.
        precedence = _UNARY_SIGN_PRECEDENCE if op == "^" else _INFIX_PRECEDENCE[op]
        return apply(op, left, self.parse_expression(precedence))

    def _parse_comparisons(self, left: Expr) -> Expr:
        """Parse a comparison, or a chain of them: a < b < c means a < b and b < c."""
        tests = []
        while self.next_token.text in COMPARISONS:
            op = self._take().text
            right = self.parse_expression(_COMPARISON_PRECEDENCE)
            tests.append(apply(op, left, right))
            left = right
        # A chain repeats its middle operands, so nested chains would grow exponentially.
        is_chain = len(tests) > 1
        if is_chain and any(node.op == "and" for test in tests for node in tree.nodes(test)):
            raise ExpressionError(
                "a chain of comparisons, such as a < b < c, has other tests inside it. "
                "Write the comparisons separately, joined by `and`."
            )
        return reduce(lambda a, b: apply("and", a, b), tests)

    def _parse_conditional(self, if_true: Expr) -> Expr:
        """Parse the `TEST else B` of `A if TEST else B`, given A."""
        test = self.parse_expression(_INFIX_PRECEDENCE["if"])
        if not self._accept("else"):
            if self.next_token.starts_operand:
                self.reject_next_token()
            raise ExpressionError("'if' has no 'else'. Write A if TEST else B.")
        if_false = self.parse_expression(0)
        return apply("if", test, if_true, if_false)

    def _parse_operand(self) -> Expr:
        """Parse a number, name, call or bracketed expression, or `not`, + or - with its operand."""
        kind, text = self._take()
        if kind == "number":
            if not math.isfinite(float(text)):
                raise ExpressionError(f"{text[:20]!r} is too large a number. Use one below 1e308.")
            return tree.number(float(text))
        if kind == "name":
            return self._parse_call(text) if self.next_token.text == "(" else tree.name(text)
        if text == "(":
            inner = self.parse_expression(0)
            self._expect_closing_bracket()
            return inner
        if text == "not":
            return apply("not", self.parse_expression(_NOT_PRECEDENCE))
        if text == "+":
            return self.parse_expression(_UNARY_SIGN_PRECEDENCE)
        if text == "-":
            operand = self.parse_expression(_UNARY_SIGN_PRECEDENCE)
            return tree.number(-operand.value) if operand.op == "number" else apply("neg", operand)
        raise self._missing_operand_error(text)

    def _parse_call(self, function: str) -> Expr:
        """Parse the bracketed arguments of a function whose name has just been consumed."""
        if function not in FUNCTIONS:
            _reject_unknown_function(function)
        self._take()  # The opening bracket.
        args = [self.parse_expression(0)]
        while self._accept(","):
            args.append(self.parse_expression(0))
        self._expect_closing_bracket()
        if function in ("min", "max"):
            if len(args) == 1:
                raise ExpressionError(
                    f"{function!r} needs two arguments or more. Write {function}(a, b)."
                )
            return reduce(lambda a, b: apply(function, a, b), args)
        if len(args) > 1:
            raise ExpressionError(
                f"{function!r} takes one argument, but is given {len(args)}. Write {function}(x)."
            )
        return apply(function, *args)

    def _expect_closing_bracket(self) -> None:
        """Consume a ')', or raise an error that explains what is there instead."""
        if self.next_token is _END:
            raise ExpressionError(
                "a '(' is never closed. Add the ')'. If the expression has a comma and stands "
                "between { and } in the YAML, put it in quotes."
            )
        if not self._accept(")"):
            self.reject_next_token()

    def _missing_operand_error(self, text: str) -> ExpressionError:
        """Return the error for the token just consumed, `text`, which should have been a value."""
        if text == "if":
            return ExpressionError(
                "'if' must follow the value that it chooses. Write A if TEST else B."
            )
        if not self._tokens:
            return ExpressionError("the expression is empty. Write one, such as a*x + I.")
        what = f"found {text!r}" if text else "the expression ends"
        where = f" after {self._tokens[self._position - 2].text!r}" if self._position > 1 else ""
        return ExpressionError(f"{what}{where}, where a value should be. Add a number or a name.")

    def reject_next_token(self) -> NoReturn:
        """Raise the error for a next token that cannot follow the complete expression before it."""
        previous = self._tokens[self._position - 1].text[:_MAX_QUOTED]
        text = self.next_token.text[:_MAX_QUOTED]
        if self.next_token.starts_operand:
            _reject_missing_operator(previous, text)
        hints = {")": "Remove it, or add its '('.", ",": "Write decimals with a point."}
        hint = hints.get(text, "Write A if TEST else B, and put `not` before its test.")
        raise ExpressionError(f"{text!r} is out of place after {previous!r}. {hint}")


def _reject_unknown_function(function: str) -> NoReturn:
    """Raise the error for a name that is followed by '(' but is not a function."""
    equivalent = _FUNCTION_EQUIVALENTS.get(function.lower())
    if equivalent:
        raise ExpressionError(f"there is no function {function!r}. Write {equivalent}.")
    shown = function[:_MAX_QUOTED]
    if RANDOM_NAME_PATTERN.fullmatch(function):
        raise ExpressionError(f"there is no function {shown!r}. {NOISE_HINT}")
    raise ExpressionError(
        f"{shown!r} is not a function. For a product, write {shown}*(…). "
        f"The functions are {', '.join(FUNCTIONS)}."
    )


def _reject_missing_operator(left: str, right: str) -> NoReturn:
    """Raise the error for two values side by side, as in `2x`, `sin x` or `1.2.3`."""
    if left[-1].isdigit() and re.match(r"[._]\d", right):
        raise ExpressionError(
            f"{left + right!r} is not a number. Use only digits and at most one decimal point."
        )
    is_written_unspaced = left[0].isdigit() or right == "("
    written = f"{left}{right}" if is_written_unspaced else f"{left} {right}"
    corrected = f"{left}({right})" if left in FUNCTIONS else f"{left}*{right}"
    raise ExpressionError(f"{written!r} lacks an operator. Write {corrected}.")
