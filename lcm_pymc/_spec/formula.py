"""Parse a regression formula, allowing nothing that could run arbitrary code.

Formulaic evaluates the Python inside a formula, so every such piece is first held to a short list of
functions and operators. This applies to all formulas: a program cannot tell which came from a file.
"""

from __future__ import annotations

import ast
import re
from functools import lru_cache
from typing import Any

from lcm_pymc._errors import ModelError

_MATH = {"log", "log2", "log10", "exp"}
#: These learn constants from the sample.
STATEFUL = {"center", "scale", "poly", "bs", "cr"}
_FUNCTIONS = {
    *_MATH,
    *STATEFUL,
    *(f"np.{name}" for name in [*_MATH, "sqrt", "log1p", "abs", "minimum", "maximum"]),
    *("sqrt", "I", "C", "Treatment", "contr.treatment"),
}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
# A quote inside backticks could make formulaic and this module read the same text differently.
_QUOTED_NAME = re.compile(r"`([^`'\"\\#\n]+)`")


def check_formula(formula: Any) -> tuple[Any, tuple[str, ...]]:
    """Return the parsed formula and the columns that it reads, or say why it is refused."""
    if not isinstance(formula, str) or not formula.strip():
        raise ModelError(f"A formula must be text, such as 'age + sex', not {formula!r}.")
    return _parse(formula)


@lru_cache(maxsize=256)
def _parse(text: str) -> tuple[Any, tuple[str, ...]]:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    try:
        parsed = Formula(text)
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        raise ModelError(f"Cannot read the formula {text!r}: {str(error).splitlines()[0]}") from None
    if not isinstance(parsed, SimpleFormula):
        raise ModelError(
            f"The formula {text!r} must be one right-hand side, such as 'age + sex': no '~' or '|'."
        )
    columns: list[str] = []
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            columns += _python_columns(factor.expr)
    return parsed, tuple(dict.fromkeys(columns))


def _python_columns(code: str) -> list[str]:
    aliases: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        name = f"quoted_name_{len(aliases)}"
        aliases[name] = match[1]
        return f" {name} "

    def refuse() -> ModelError:
        return ModelError(
            f"{code!r} is not allowed in a formula. Use covariates, numbers, arithmetic, comparisons and "
            f"{', '.join(sorted(name for name in _FUNCTIONS if '.' not in name))}, or add the column to the "
            "data."
        )

    def literal(node: ast.AST) -> bool:
        if isinstance(node, ast.List | ast.Tuple):
            return all(map(literal, node.elts))
        return isinstance(node.operand if isinstance(node, ast.UnaryOp) else node, ast.Constant)

    def visit(node: ast.AST) -> list[str]:
        match node:
            case ast.Name(id=name) if not name.startswith("__"):
                return [aliases.get(name, name)]
            case ast.Constant(value=int() | float()):
                return []
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return visit(node.operand)
            case ast.BinOp() if isinstance(node.op, _OPERATORS):
                found = visit(node.left) + visit(node.right)
                if found or not isinstance(node.op, ast.Pow):  # 9**9**9 would never finish
                    return found
            case ast.Compare(ops=[op], comparators=[other]) if isinstance(op, _COMPARISONS):
                return visit(node.left) + ([] if literal(other) else visit(other))
            case ast.Call() if ast.unparse(node.func) in _FUNCTIONS and all(k.arg for k in node.keywords):
                arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
                return [name for argument in arguments if not literal(argument) for name in visit(argument)]
        raise refuse()

    try:
        tree = ast.parse(_QUOTED_NAME.sub(alias, code).strip(), mode="eval")
    except SyntaxError:
        raise refuse() from None
    return visit(tree.body)
