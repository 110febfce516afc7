"""The value of one MATLAB expression or assignment."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from network.sources.matlab.bounds import MAX_CELLS, MAX_DEPTH, Budget, NotUnderstoodError, refuse_beyond
from network.sources.matlab.tokens import Token

Matrix = np.ndarray  # always two-dimensional
Variables = dict[str, Matrix | NotUnderstoodError]  # a struct's fields go by their dotted names

_END = "the end of the statement"
_LEVELS = ("| ||", "& &&", "== ~= < <= > >=", ":", "+ -", "* / .* ./", "^ .^ '")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or},
}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "sin", "cos", "tan", "acos", "asin", "atan")}


class Expression:
    """Computes as it parses, by precedence climbing."""

    def __init__(self, tokens: list[Token], variables: Variables, line: int, budget: Budget) -> None:
        self._ahead = [Token("symbol", _END, line), *reversed(tokens)]
        self._variables = variables
        self._line = line
        self._budget = budget
        self._depth = 0
        self._extents: list[int] = []  # what `end` means in each open subscript

    def attempt(self, assignment: bool = False) -> Matrix | NotUnderstoodError:
        try:
            with np.errstate(divide="ignore", over="ignore", invalid="raise"):
                value = self._assignment() if assignment else self._copy(self._operation())
            self._expect(_END)
        except NotUnderstoodError as fault:
            return fault.with_traceback(None)  # its frames would keep the statement's tokens and matrices
        except (ValueError, ArithmeticError):
            return NotUnderstoodError(self._line, "the sizes do not agree, or the result is no real number")
        return value

    def _accept(self, text: str) -> bool:
        return self._ahead[-1].text == text and bool(self._ahead.pop())

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise NotUnderstoodError(self._ahead[-1].line, f"{self._ahead[-1].text[:60]!r} is not understood here")

    def _allocate(self, *shape: float) -> None:
        self._budget.allocate(math.prod(max(extent, 1) for extent in shape), self._line)

    def _copy(self, value: Matrix) -> Matrix:
        self._allocate(*value.shape)
        return value.copy()

    def _assignment(self) -> Matrix:
        target = self._ahead.pop()
        if self._accept("="):
            return self._copy(self._operation())  # no two variables share cells, so they can be changed in place
        whole = self._variable(target).astype(float, copy=False)
        takes_all_rows = [token.text for token in self._ahead[-2:]] == [":", "("]
        rows, columns = self._subscripts(whole)
        self._expect("=")
        if [token.text for token in self._ahead] == [_END, "]", "["]:
            del self._ahead[1:]
            return self._without(whole, rows.ravel(), columns.ravel(), takes_all_rows)
        value = self._operation()
        shape = (rows.size, columns.size)
        if value.size != 1 and value.squeeze().shape != tuple(extent for extent in shape if extent != 1):
            raise ValueError
        whole[rows, columns] = value if value.size == 1 else self._copy(value).reshape(shape)
        return whole

    def _without(self, whole: Matrix, rows: np.ndarray, columns: np.ndarray, takes_all_rows: bool) -> Matrix:
        """What is left after `whole(rows, columns) = []`."""
        self._allocate(*whole.shape)
        if not takes_all_rows and np.unique(columns).size == whole.shape[1]:
            return np.delete(whole, rows, axis=0)
        if np.unique(rows).size == whole.shape[0]:
            return np.delete(whole, columns, axis=1)
        raise NotUnderstoodError(self._line, "'= []' deletes whole rows or columns only, as in mpc.branch(3, :) = []")

    def _operation(self, lowest: int = 0) -> Matrix:
        self._depth += 1
        refuse_beyond(self._depth, MAX_DEPTH, "levels of nesting", self._line)
        left = self._operand(lowest)
        while (level := _PRECEDENCE.get(symbol := self._ahead[-1].text, -1)) >= lowest:
            self._ahead.pop()
            left = left.T if symbol == "'" else self._apply(symbol, left, self._operation(level + 1))
        self._depth -= 1
        return left

    def _apply(self, symbol: str, left: Matrix, right: Matrix) -> Matrix:
        self._budget.spend(left.size + right.size, self._line)
        left = left.astype(float, copy=False)
        right = right.astype(float, copy=False)
        if symbol == ":":
            if left.size * right.size != 1 or self._ahead[-1].text == ":":
                raise NotUnderstoodError(self._line, "only ranges such as 2:33 are understood")
            length = np.floor(right - left).item() + 1
            self._allocate(0 if math.isnan(length) else length)
            return left + np.arange(length)
        if symbol == "*" and left.size != 1 and right.size != 1:
            if left.shape[1] != right.shape[0]:
                raise ValueError
            self._allocate(left.shape[0], right.shape[1])
            self._budget.spend(left.size * right.shape[1], self._line)
            return left @ right
        if (symbol in "/^" and right.size != 1) or (symbol == "^" and left.size != 1):
            raise NotUnderstoodError(self._line, f"'{symbol}' is understood cell by cell only, as '.{symbol}'")
        self._allocate(*np.broadcast_shapes(left.shape, right.shape))
        return _OPERATORS[symbol.lstrip(".")](left, right)

    def _operand(self, lowest: int) -> Matrix:
        token = self._ahead.pop()
        if token.kind in ("number", "row"):
            return np.array([token.text.replace(",", " ").split()], dtype=float)
        if token.text in ("-", "+", "~"):
            value = self._operation(max(lowest, _PRECEDENCE["^"]))  # -2^2 is -(2^2), and 2^-1^2 is (2^-1)^2
            self._allocate(*value.shape)
            return value == 0 if token.text == "~" else value * float(f"{token.text}1")
        if token.text == "[":
            return self._matrix()
        if token.text == "(":
            value = self._operation()
            self._expect(")")
            return value
        if token.text == "end" and self._extents:
            return np.array([[self._extents[-1]]])
        if token.text in _FUNCTIONS and token.text not in self._variables and self._ahead[-1].text == "(":
            value = self._operand(lowest)
            self._allocate(*value.shape)
            return _FUNCTIONS[token.text](value.astype(float, copy=False))
        value = self._variable(token)
        return value[self._subscripts(value)] if self._ahead[-1].text == "(" else value

    def _variable(self, token: Token) -> Matrix:
        value = self._variables.get(token.text)
        if not isinstance(value, Matrix):
            raise value or NotUnderstoodError(
                token.line, f"{token.text[:60]!r} is no known number, variable or function"
            )
        return value

    def _subscripts(self, matrix: Matrix) -> tuple[np.ndarray, ...]:
        picks = []
        for opening, extent in zip("(,", matrix.shape, strict=True):
            self._expect(opening)
            self._extents.append(extent)
            pick = np.arange(1, extent + 1) if self._accept(":") else self._operation().ravel(order="F")
            self._allocate(pick.size)
            pick = np.flatnonzero(pick) + 1 if pick.dtype == bool else pick
            if not ((pick >= 1) & (pick <= extent) & (pick == np.floor(pick))).all():
                raise NotUnderstoodError(self._line, f"a subscript is not one of 1 to {extent}")
            picks.append(pick.astype(int) - 1)
            self._extents.pop()
        self._expect(")")
        self._allocate(*map(len, picks))
        return np.ix_(*picks)

    def _matrix(self) -> Matrix:
        rows: list[tuple[int, Matrix]] = []
        size = 0
        while not self._accept("]"):
            line = self._ahead[-1].line
            cells = []
            while not self._accept(";") and self._ahead[-1].text != "]":
                cells.append(self._operation())
                size += cells[-1].size
                refuse_beyond(size, MAX_CELLS, "cells in one matrix", line)
                self._budget.spend(cells[-1].size, line)
                if self._ahead[-1].text not in ";]":
                    self._expect(",")
            if cells := [cell for cell in cells if cell.size]:
                rows.append((line, np.hstack(cells)))
        if not rows:
            return np.zeros((0, 0))
        [(usual, _)] = Counter(row.shape[1] for _, row in rows).most_common(1)
        for line, row in rows:
            if row.shape[1] != usual:
                raise NotUnderstoodError(line, f"this row has {row.shape[1]} cells where others have {usual}")
        return np.vstack([row for _, row in rows])
