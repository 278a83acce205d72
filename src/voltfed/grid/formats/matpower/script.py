"""The tables of a MATPOWER case file, after the arithmetic that the file does on them.

A case is a MATLAB function. Most of MATPOWER's distribution cases list ohms and kilowatts, and convert them
in statements below the tables. matpowercaseframes reads only the tables, so those statements are worked out
here, and one that is more than arithmetic is refused. Nothing in the file is executed.
"""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd
from matpowercaseframes.constants import COLUMNS
from matpowercaseframes.reader import parse_file

from voltfed.arrays import Floats
from voltfed.errors import InputError

TABLES = ("bus", "gen", "branch")
RESAVE = "In MATPOWER, savecase('plain.m', loadcase('FILE')) writes the case as plain tables."

_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)", re.MULTILINE | re.DOTALL)
_TEXT_OR_COMMENT = re.compile(r"('[^'\n]*')|%.*|(\.\.\..*\n)")
_STATEMENT = re.compile(r"(?:\[[^\]]*\]?|\{[^}]*\}?|'[^'\n]*'|[^;\n])++")
_WITHOUT_EFFECT = re.compile(
    r"function\s+mpc\s*=\s*\w+(\s*\(\s*\))?|define_constants|end|\[[\w\s,]*\]\s*=\s*idx_(bus|brch|gen|cost)"
)
_ARITHMETIC = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
_EVERY = "every_row_or_column"


class CaseFile:
    def __init__(self, text: str) -> None:
        self.base_mva = np.nan
        self.bus_names: list[str] = []
        self.unused: list[str] = []
        """The other fields that the file fills, such as costs."""
        self._tables: dict[str, Floats] = {}
        self._variables: dict[str, Any] = {"pi": np.pi}
        self._variables |= {name: i for table in TABLES for i, name in enumerate(COLUMNS[table], start=1)}
        code = _TEXT_OR_COMMENT.sub(lambda found: found[1] or " ", _BLOCK_COMMENT.sub("", text))
        for statement in filter(None, map(str.strip, _STATEMENT.findall(code))):
            try:
                with np.errstate(all="raise"):
                    self._follow(statement)
            except (SyntaxError, ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
                shown = " ".join(statement[:200].split())[:80]
                raise InputError(f"voltfed cannot follow the statement {shown!r}. {RESAVE}") from None

    def table(self, name: str, last_needed: str) -> pd.DataFrame:
        """With MATPOWER's names for the columns, and rows counted from 1."""
        columns = COLUMNS[name][: COLUMNS[name].index(last_needed) + 1]
        values = self._tables.get(name, np.empty((0, 0)))[:, : len(columns)]
        if values.shape[1] < len(columns):
            raise InputError(f"the case needs a table mpc.{name} with the columns up to {last_needed}.")
        return pd.DataFrame(values, range(1, len(values) + 1), columns)

    def _follow(self, statement: str) -> None:
        if _WITHOUT_EFFECT.fullmatch(statement):
            return
        target, value = map(str.strip, statement.split("=", 1))
        field = target.removeprefix("mpc.") if re.fullmatch(r"mpc\.[\w.]+", target) else None
        if field in TABLES:
            self._tables[field] = self._matrix(field, value)
        elif field == "baseMVA":
            self.base_mva = float(self._value(_parsed(value)))
        elif field == "bus_name":
            self.bus_names = [
                name.replace("''", "'").strip() for name in re.findall("'((?:[^']|'')*)'", value)
            ]
        elif field:
            self.unused += [field] * (field != "version" and bool(value.strip("[]{} \t\n")))
        elif target.isidentifier() and target != "mpc":
            self._variables[target] = self._value(_parsed(value))
        else:
            table, cells = self._cells(_parsed(target))
            table[cells] = self._value(_parsed(value))

    def _matrix(self, name: str, literal: str) -> Floats:
        # The library wants a row on each line, and no commas.
        rows = parse_file(name, f"mpc.{name} = {literal.replace(';', chr(10)).replace(',', ' ')};")
        if not literal.endswith("]") or len({len(row) for row in rows}) > 1:
            raise ValueError("not a plain matrix")
        cells = [[self._value(_parsed(x)) if isinstance(x, str) else x for x in row] for row in rows]
        return np.array(cells, np.float64, ndmin=2)

    def _cells(self, node: ast.expr) -> tuple[Floats, Any]:
        """Turn `mpc.bus(:, [PD QD])` into the table and NumPy's index of those cells."""
        match node:
            case ast.Call(ast.Attribute(ast.Name("mpc"), name), [rows, columns], []):
                table = self._tables[name]
                return table, np.ix_(self._places(rows, len(table)), self._places(columns, table.shape[1]))
        raise ValueError("not a part of a table")

    def _places(self, node: ast.expr, count: int) -> list[int]:
        if isinstance(node, ast.Name) and node.id == _EVERY:
            return list(range(count))
        numbers = [self._value(one) for one in (node.elts if isinstance(node, ast.List) else [node])]
        return [range(1, count + 1).index(number) for number in numbers]

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name):
                return self._variables[name]
            case ast.Attribute(ast.Name("mpc"), "baseMVA"):
                return self.base_mva
            case ast.UnaryOp(ast.USub(), operand):
                return -self._value(operand)
            case ast.Call(ast.Name(name), [argument], []):
                return _FUNCTIONS[name](self._value(argument))
            case ast.BinOp(base, ast.Pow(), ast.Constant(int() as exponent)):
                return np.power(float(self._value(base)), exponent)
            case ast.BinOp(left, operator, right):
                first, second = self._value(left), self._value(right)
                # In MATLAB, these would be products and quotients of matrices.
                is_product = isinstance(operator, ast.Mult) and np.ndim(first) > 0
                if np.ndim(second) and (is_product or isinstance(operator, ast.Div)):
                    raise ValueError("not element by element")
                return _ARITHMETIC[type(operator)](first, second)
        table, cells = self._cells(node)
        return table[cells].item() if table[cells].size == 1 else table[cells]


def _parsed(matlab: str) -> ast.expr:
    """MATLAB's arithmetic reads as Python's, once powers, lists and colons are spelt its way."""
    listed = re.sub(
        r"\[([\w\s,]*)\]", lambda found: f"[{','.join(re.findall(r'[A-Za-z0-9_]+', found[1]))}]", matlab
    )
    return ast.parse(listed.replace("^", "**").replace(":", f" {_EVERY} "), mode="eval").body
