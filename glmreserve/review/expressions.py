"""Check a review file's formulas and weight expressions, before anything is evaluated.

patsy runs each piece of a formula as Python. So the formula is split by patsy's own parser, which
evaluates nothing, and each piece's syntax tree is held to a short list: the triangle's columns,
numbers, arithmetic, comparisons and the functions below. All that is not listed is refused.

Sizes are limited too, since ``9**9**9`` or a spline of a billion knots stops a computer as well.
"""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Collection
from typing import Any

from ..errors import ReserveError, listed

COLUMNS = ("origin", "dev", "calendar", "origin_label", "age", "exposure")

# Each takes exactly this many arguments: NumPy would write its result into one more.
NUMPY_FUNCTIONS = {
    **dict.fromkeys(["log", "log1p", "log10", "exp", "sqrt", "abs", "floor", "ceil"], 1),
    **dict.fromkeys(["minimum", "maximum", "power"], 2),
    **dict.fromkeys(["where", "clip"], 3),
}
# Each takes one expression of the columns, and then these options by name.
TERM_FUNCTIONS = {
    "C": (),
    "I": (),
    "center": (),
    "standardize": (),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
    "bs": ("df", "knots", "lower_bound", "upper_bound", "degree"),
    "random": ("sd",),
    "walk": ("sd",),
    "smooth": ("sd",),
}
_TAKE_LABELS = ("C", "random", "walk", "smooth")
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
}
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)

MAX_LENGTH = 2_000
MAX_NUMBER = 1e15
MAX_POWER = 100  # also the most knots or degrees of freedom in a spline
MAX_TERMS = 100
MAX_INTERACTING = 3


def check_formula(formula: object, text_columns: Collection[str] = ()) -> None:
    """Refuse a formula that could do more than describe a model.

    `text_columns` are those whose labels are not numbers. They can be compared and made into
    factors, but take no arithmetic, which would repeat or format the text.
    """
    from patsy import ModelDesc
    from patsy.parse_formula import parse_formula

    text, checker = _plain_text(formula), _Checker(text_columns)
    try:
        *left, right = parse_formula(text).args
        if left and (left[0].type != "PYTHON_EXPR" or left[0].token.extra != "increment"):
            raise ReserveError("The left of the formula must be 'increment', or be left out.")
        _size(right, checker)
        # patsy respaces each piece, so what it will in fact run is checked as well.
        for term in ModelDesc.from_formula(text).rhs_termlist:
            for factor in term.factors:
                checker.term(_parsed(factor.code))
    except ReserveError:
        raise
    except Exception as error:  # patsy lets its tokenizer's errors through
        reason = getattr(error, "message", "check its brackets")
        raise ReserveError(f"{text!r:.80} cannot be read: {reason}.") from None


def check_expression(expression: object, text_columns: Collection[str] = ()) -> None:
    """Refuse an expression for weights that could do more than arithmetic on the columns."""
    text = _plain_text(expression)
    try:
        _Checker(text_columns).value(_parsed(text))
    except RecursionError:
        raise ReserveError(f"{text!r:.80} is nested too deeply. Simplify it.") from None


def _plain_text(code: object) -> str:
    if not isinstance(code, str):
        raise ReserveError(f'It must be text, such as "C(origin) + C(dev)", not {code!r:.60}.')
    if len(code) > MAX_LENGTH:
        raise ReserveError(f"It has over {MAX_LENGTH:,} characters. Shorten it.")
    spaced = code.replace("\n", " ").replace("\t", " ")
    if not (spaced.isascii() and spaced.isprintable()) or set("#\\") & set(code):
        raise ReserveError(f"{code!r:.80} has characters that are not allowed. Use plain ASCII.")
    return code


def _parsed(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        raise ReserveError(f"{code!r:.80} is not an expression. Check how it is written.") from None


def _size(node: Any, checker: _Checker) -> tuple[int, int]:
    """Check a part of patsy's tree. Return at most how many terms it has, and factors in one."""
    if node.type == "PYTHON_EXPR":
        checker.term(_parsed(node.token.extra))
        return 1, 1
    sizes = [_size(part, checker) for part in node.args]
    counts, orders = [count for count, _ in sizes], [order for _, order in sizes]
    if node.type == "**":
        exponent = node.args[1].token.extra if node.args[1].type in ("ONE", "NUMBER") else ""
        if not exponent.isdigit() or int(exponent) > MAX_INTERACTING:
            raise ReserveError(
                f"A power of terms must be a whole number up to {MAX_INTERACTING}. For a power of "
                "a column, write I(dev**2)."
            )
        power = int(exponent)
        count = sum(math.comb(counts[0], k) for k in range(1, power + 1))
        order = orders[0] * power
    elif node.type in (":", "*", "/"):
        count = math.prod(counts) + (0 if node.type == ":" else sum(counts))
        order = sum(orders) if node.type != "/" else counts[0] * orders[0] + orders[1]
    else:
        count, order = sum(counts), max(orders, default=0)
    if count > MAX_TERMS or order > MAX_INTERACTING:
        raise ReserveError(
            f"The formula is too large for a review file, which allows {MAX_TERMS} terms with up "
            f"to {MAX_INTERACTING} factors in each. Simplify it."
        )
    return count, order


class _Checker:
    """Walks one syntax tree. A part that holds only numbers is worked out, to learn its size."""

    def __init__(self, text_columns: Collection[str]) -> None:
        self.text_columns = text_columns

    def term(self, node: ast.expr) -> float | None:
        """Check a place where a column of labels may stand alone."""
        return None if isinstance(node, ast.Name) and node.id in COLUMNS else self.value(node)

    def value(self, node: ast.expr) -> float | None:
        """Check a numerical expression. Return its number, or None if NumPy will compute it."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return _bounded(node, number)
            case ast.Name(id=name) if name in self.text_columns:
                raise _refusal(node, "These labels are text: compare them, or use origin or dev")
            case ast.Name(id=name) if name in COLUMNS:
                return None
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                size = self.value(operand)
                return -size if size is not None and isinstance(sign, ast.USub) else size
            case ast.UnaryOp(op=ast.Invert(), operand=operand):
                self.of_columns(operand)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr(), left=left, right=right):
                self.of_columns(left)
                self.of_columns(right)
            case ast.BinOp(op=ast.BitXor()):
                raise _refusal(node, "For a power, write **")
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return self.arithmetic(node)
            case ast.Compare(ops=[comparison]) if isinstance(comparison, _COMPARISONS):
                self.comparison(node)
            case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name)) if (
                name in NUMPY_FUNCTIONS
            ):
                if node.keywords or len(node.args) != NUMPY_FUNCTIONS[name]:
                    raise _refusal(node, f"Give np.{name} {NUMPY_FUNCTIONS[name]} plain arguments")
                for argument in node.args:
                    self.value(argument)
            case ast.Call(func=ast.Name(id=name)) if name in TERM_FUNCTIONS:
                self.term_function(node, name)
            case _:
                functions = [*TERM_FUNCTIONS, *(f"np.{name}" for name in NUMPY_FUNCTIONS)]
                raise _refusal(
                    node,
                    f"Use only numbers, arithmetic, comparisons, the columns {listed(COLUMNS)} "
                    f"and the functions {listed(functions, 99)}",
                )
        return None

    def of_columns(self, node: ast.expr) -> None:
        """Check an expression that has to vary by cell."""
        if self.value(node) is not None:
            raise _refusal(node, "A column is needed in its place")

    def arithmetic(self, node: ast.BinOp) -> float | None:
        """Check a sum, product or power."""
        left, right = self.value(node.left), self.value(node.right)
        if isinstance(node.op, ast.Pow) and right is not None and abs(right) > MAX_POWER:
            raise _refusal(node, f"A power can be at most {MAX_POWER}")
        if left is None or right is None:
            return None
        try:
            return _bounded(node, _ARITHMETIC[type(node.op)](left, right))
        except (ArithmeticError, ValueError):
            raise _refusal(node, "It gives no number of ordinary size") from None

    def comparison(self, node: ast.Compare) -> None:
        """Check a comparison: the one place for text, which is a label to compare with."""
        sides = [
            side
            for side in (node.left, *node.comparators)
            if not (isinstance(side, ast.Constant) and isinstance(side.value, str))
        ]
        if None not in [self.term(side) for side in sides]:
            raise _refusal(node, "A comparison needs a column on one side")

    def term_function(self, node: ast.Call, name: str) -> None:
        """Check a call of one of the formula language's own functions."""
        options = TERM_FUNCTIONS[name]
        if len(node.args) != 1 or any(keyword.arg not in options for keyword in node.keywords):
            named = f", then {listed(options)} by name" if options else " and nothing else"
            raise _refusal(node, f"{name} takes one expression of the columns{named}")
        if (self.term if name in _TAKE_LABELS else self.value)(node.args[0]) is not None:
            raise _refusal(node, f"{name} needs a column")
        for keyword in node.keywords:
            given = keyword.value
            if keyword.arg == "constraints" and getattr(given, "value", None) == "center":
                continue
            is_list = keyword.arg == "knots" and isinstance(given, ast.List | ast.Tuple)
            numbers = [self.value(each) for each in getattr(given, "elts", [])] if is_list else []
            numbers = numbers or [self.value(given)]
            is_count = keyword.arg in ("df", "degree")
            if any(x is None or (is_count and x > MAX_POWER) for x in numbers):
                limit = f" up to {MAX_POWER}" if is_count else ""
                raise _refusal(node, f"{keyword.arg} must be a plain number{limit}")


def _bounded(node: ast.expr, number: float) -> float:
    if not abs(number) <= MAX_NUMBER:
        raise _refusal(node, f"A number can be at most {MAX_NUMBER:g}")
    return float(number)


def _refusal(node: ast.expr, cure: str) -> ReserveError:
    return ReserveError(f"{ast.unparse(node)!r:.80} is not allowed in a review file. {cure}.")
