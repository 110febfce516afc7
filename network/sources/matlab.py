"""The little MATLAB that data files use: assignments of matrix arithmetic. The text is interpreted, never executed.

An assignment that is not understood leaves its target *unknown*, and so all that is computed from it. That is an error
only for a caller who needs the variable, so a file may build its costs and names in any way it likes.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

Matrix = np.ndarray  # always two-dimensional


class NotUnderstoodError(Exception):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


class Token(NamedTuple):
    kind: str
    text: str
    line: int


Variables = dict[str, Matrix | NotUnderstoodError]  # a struct's fields go by their dotted names

_NUMBER = r"(?>(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
_TOKEN = re.compile(
    r"(?P<gap>(?:(?ms:^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$)|[^\S\n]|[%#].*|\.\.\..*\n?)*+)"
    rf"(?:(?P<number>{_NUMBER})|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)"
    r"""|(?P<text>(?<![\w)\]}'.])'(?:[^'\n]|'')*'|"[^"\n]*")|(?P<symbol>\.[*/^]|[=~<>]=|&&|\|\||[\s\S]))"""
)
# Tables are mostly rows of plain numbers, and to read such a row as one token is ten times faster.
_CELL = rf"[-+]?(?:{_NUMBER}|Inf)"
_PLAIN_ROW = re.compile(rf"(?P<gap>[ \t]*)(?P<row>{_CELL}(?:[ \t,]+{_CELL})+)(?=[ \t]*[;\n%\]])")
_DECIMAL_COMMA = re.compile(r"(?<!\S)-?\d+,\d+(?!\S)")
_LEVELS = ("| ||", "& &&", "== ~= < <= > >=", ":", "+ -", "* / .* ./", "^ .^ '")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or},
}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "exp", "sin", "cos", "tan", "acos", "asin", "atan")}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}
_HARMLESS = ("clc", "close", "format", "disp", "fprintf", "warning", "assert", "savecase")
_BLOCK_WORDS = ("if", "elseif", "else", "for", "parfor", "while", "switch", "case", "otherwise", "try", "catch")
_LONGEST_RANGE = 1e6


def evaluate(text: str, scripts: Mapping[str, Mapping[str, int]]) -> tuple[list[str], Variables]:
    """The outputs that a file declares, and its variables. `scripts` are known files that define constants."""
    outputs: list[str] = []
    variables: Variables = {name: np.array([[value]]) for name, value in _CONSTANTS.items()}
    blocks: list[bool | NotUnderstoodError] = []  # whether each open block runs, or why that is not known
    for count, tokens in enumerate(_statements(text)):
        words, line = [token.text for token in tokens], tokens[0].line
        doubt = next((block for block in blocks if isinstance(block, NotUnderstoodError)), None)
        if words[0] == "function" and count == 0:
            outputs = [t.text for t in tokens[1 : words.index("=") if "=" in words else 1] if t.kind == "name"]
        elif words[0] in _BLOCK_WORDS and words.count("=") > words[0].endswith("for"):
            raise NotUnderstoodError(line, f"an assignment after '{words[0]}' needs a line of its own")
        elif words[0] == "if":
            condition = _Expression(tokens[1:], variables, line).attempt()
            blocks.append(bool(condition.size and condition.all()) if isinstance(condition, Matrix) else condition)
        elif words[0] in ("for", "parfor", "while", "switch", "try"):
            blocks.append(NotUnderstoodError(line, f"a '{words[0]}' block is not followed"))
        elif words[0] == "elseif" and blocks:
            blocks[-1] = NotUnderstoodError(line, "'elseif' is not followed")
        elif words == ["else"] and blocks:
            blocks[-1] = not blocks[-1] if isinstance(blocks[-1], bool) else blocks[-1]
        elif words[0] in ("end", "endif", "endfor", "endwhile", "endfunction"):
            del blocks[-1:]
        elif (
            False in blocks or words[0] in _HARMLESS or (words[0] == "clear" and variables.keys() <= _CONSTANTS.keys())
        ):
            continue
        elif words[0] in ("return", "function") and not doubt:
            return outputs, variables
        elif words[0] in scripts:
            variables.update({name: np.array([[value]]) for name, value in scripts[words[0]].items()})
        elif "=" in words and words[-1] in scripts and not doubt:
            targets = [word for word in words[: words.index("=")] if word not in "[,]"]
            variables.update({n: np.array([[v]]) for n, v in zip(targets, scripts[words[-1]].values(), strict=False)})
        elif "=" in words:
            _assign(tokens, words.index("="), variables, doubt)
        elif len(words) > 1 or words[0] not in variables:  # a lone variable is only displayed
            raise doubt or NotUnderstoodError(
                line, f"the statement that starts with {words[0][:30]!r} is not understood"
            )
    if blocks:
        raise NotUnderstoodError(line, "the file stops before the 'end' of a block")
    return outputs, variables


def _statements(text: str) -> Iterator[list[Token]]:
    """Inside square brackets, the gaps between cells come out as ',' and the line ends as ';'."""
    tokens: list[Token] = []
    brackets: list[Token] = []
    text, position, line = text + "\n\n", 0, 1
    while True:
        in_matrix = bool(brackets) and brackets[-1].text in "[{"
        match = _PLAIN_ROW.match(text, position) if in_matrix and tokens[-1].text in "[;" else None
        if not (match := match or _TOKEN.match(text, position)):
            break
        kind, position, line = str(match.lastgroup), match.end(), line + match["gap"].count("\n")
        word = match[kind]
        if kind == "row" and (comma := _DECIMAL_COMMA.search(word)) and comma[0] != word and ", " not in word:
            raise NotUnderstoodError(line, f"'{comma[0]}' looks like a decimal comma, which splits a cell in two")
        if in_matrix and match["gap"] and (tokens[-1].kind != "symbol" or tokens[-1].text in ")]'"):
            is_sign = word in "+-" and not text[position].isspace()  # [1 -2] has two cells, [1 - 2] has one
            if kind != "symbol" or word in "([~" or is_sign:
                tokens.append(Token("symbol", ",", line))
        if brackets or word not in ",;\n":
            tokens.append(Token(kind, ";" if word == "\n" else word, line))
        elif tokens:
            yield tokens
            tokens = []
        if word in "([{":
            brackets.append(tokens[-1])
        elif word in ")]}" and not (brackets and brackets.pop().text + word in ("()", "[]", "{}")):
            raise NotUnderstoodError(line, f"'{word}' matches no opening bracket")
        line += word == "\n"
    if brackets:
        raise NotUnderstoodError(brackets[-1].line, f"'{brackets[-1].text}' is never closed")


def _assign(tokens: list[Token], equals: int, variables: Variables, doubt: NotUnderstoodError | None) -> None:
    first = tokens[0]
    if first.kind == "name":
        names, value = [first.text], doubt or _Expression(tokens, variables, first.line).attempt(assignment=True)
    else:
        names = [token.text for token in tokens[:equals] if token.kind == "name"]
        value = NotUnderstoodError(first.line, "this kind of assignment is not understood")
        if first.text != "[":
            raise value
    fields = [key for key in variables for name in names if key.startswith(f"{name}.")]
    variables.update(dict.fromkeys(names, value))
    variables.update(dict.fromkeys(fields, NotUnderstoodError(first.line, f"'{', '.join(names)}' is replaced whole")))


class _Expression:
    """Computes as it parses, by precedence climbing."""

    def __init__(self, tokens: list[Token], variables: Variables, line: int) -> None:
        self._ahead = [Token("symbol", "the end of the statement", line), *reversed(tokens)]
        self._variables, self._line = variables, line
        self._extents: list[int] = []  # what `end` means in each open subscript

    def attempt(self, assignment: bool = False) -> Matrix | NotUnderstoodError:
        try:
            with np.errstate(divide="ignore", over="ignore", invalid="raise"):
                value = self._assignment() if assignment else self._operation()
            self._expect("the end of the statement")
        except NotUnderstoodError as fault:
            return fault
        except (ValueError, ArithmeticError, RecursionError):
            return NotUnderstoodError(self._line, "the sizes do not agree, or the result is no real number")
        return value

    def _accept(self, text: str) -> bool:
        return self._ahead[-1].text == text and bool(self._ahead.pop())

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise NotUnderstoodError(self._ahead[-1].line, f"{self._ahead[-1].text!r} is not understood here")

    def _assignment(self) -> Matrix:
        target = self._ahead.pop()
        if self._accept("="):
            return self._operation()
        whole = self._variable(target).astype(float)
        cells = self._subscripts(whole)
        self._expect("=")
        value, shape = self._operation(), whole[cells].shape
        if value.size != 1 and value.squeeze().shape != whole[cells].squeeze().shape:
            raise ValueError
        whole[cells] = value if value.size == 1 else value.reshape(shape)
        return whole

    def _operation(self, lowest: int = 0) -> Matrix:
        left = self._operand(lowest)
        while (level := _PRECEDENCE.get(symbol := self._ahead[-1].text, -1)) >= lowest:
            self._ahead.pop()
            left = left.T if symbol == "'" else self._apply(symbol, left * 1.0, self._operation(level + 1) * 1.0)
        return left

    def _apply(self, symbol: str, left: Matrix, right: Matrix) -> Matrix:
        if symbol == ":":
            if left.size * right.size != 1 or self._ahead[-1].text == ":" or (right - left).item() > _LONGEST_RANGE:
                raise NotUnderstoodError(self._line, "only ranges such as 2:33 are understood")
            return left + np.arange(np.floor(right - left).item() + 1)
        if symbol == "*" and left.size != 1 and right.size != 1:
            return left @ right
        if (symbol in "/^" and right.size != 1) or (symbol == "^" and left.size != 1):
            raise NotUnderstoodError(self._line, f"'{symbol}' is understood cell by cell only, as '.{symbol}'")
        return _OPERATORS[symbol.lstrip(".")](left, right)

    def _operand(self, lowest: int) -> Matrix:
        token = self._ahead.pop()
        if token.kind in ("number", "row"):
            return np.array([token.text.replace(",", " ").split()], dtype=float)
        if token.text in ("-", "+", "~"):
            value = self._operation(max(lowest, _PRECEDENCE["^"]))  # -2^2 is -(2^2), and 2^-1^2 is (2^-1)^2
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
            return _FUNCTIONS[token.text](self._operand(lowest) * 1.0)
        value = self._variable(token)
        return value[self._subscripts(value)] if self._ahead[-1].text == "(" else value

    def _variable(self, token: Token) -> Matrix:
        value = self._variables.get(token.text)
        if not isinstance(value, Matrix):
            raise value or NotUnderstoodError(token.line, f"{token.text!r} is no known number, variable or function")
        return value

    def _subscripts(self, matrix: Matrix) -> tuple[np.ndarray, ...]:
        picks = []
        for opening, extent in zip("(,", matrix.shape, strict=True):
            self._expect(opening)
            self._extents.append(extent)
            valid = np.arange(1, extent + 1)
            pick = valid if self._accept(":") else self._operation().ravel(order="F")
            pick = np.flatnonzero(pick) + 1 if pick.dtype == bool else pick
            if not np.isin(pick, valid).all():
                raise NotUnderstoodError(self._line, f"a subscript is not one of 1 to {extent}")
            picks.append(pick.astype(int) - 1)
            self._extents.pop()
        self._expect(")")
        return np.ix_(*picks)

    def _matrix(self) -> Matrix:
        rows: list[tuple[int, Matrix]] = []
        while not self._accept("]"):
            line, cells = self._ahead[-1].line, []
            while not self._accept(";") and self._ahead[-1].text != "]":
                cells.append(self._operation())
                if self._ahead[-1].text not in ";]":
                    self._expect(",")
            if cells := [cell for cell in cells if cell.size]:
                rows.append((line, np.hstack(cells)))
        widths = [row.shape[1] for _, row in rows]
        usual = max(set(widths), key=widths.count, default=0)
        for line, row in rows:
            if row.shape[1] != usual:
                raise NotUnderstoodError(line, f"this row has {row.shape[1]} cells where others have {usual}")
        return np.vstack([row for _, row in rows]) if rows else np.zeros((0, 0))
