"""MATLAB text as statements of tokens. No pattern backtracks, so the time is in proportion to the text."""

import re
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from network.sources.matlab.bounds import MAX_DEPTH, MAX_TOKENS, NotUnderstoodError, refuse_beyond


class Token(NamedTuple):
    kind: str
    text: str
    line: int


_NUMBER = r"(?>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_TOKEN = re.compile(
    r"(?P<gap>(?:[^\S\n]++|[%#].*|\.\.\..*\n?)*+)"
    rf"(?:(?P<number>{_NUMBER})|(?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)"
    r"""|(?P<text>(?<![\w)\]}'.])'(?:[^'\n]++|'')*+'|"[^"\n]*+")|(?P<symbol>\.[*/^]|[=~<>]=|&&|\|\||[\s\S]))"""
)
# Tables are mostly rows of plain numbers, and to read such a row as one token is ten times faster.
_CELL = rf"[-+]?(?:{_NUMBER}|Inf)"
_PLAIN_ROW = re.compile(rf"(?P<gap>[ \t]*+)(?P<row>{_CELL}(?:[ \t,]++{_CELL}){{1,999}}+)(?=[ \t]*+[;\n%\]])")
_DECIMAL_COMMA = re.compile(r"(?<!\S)-?\d++,\d++(?!\S)")
_COMMENT_FENCE = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)


def statements(text: str) -> Iterator[list[Token]]:
    """Inside square brackets, the gaps between cells come out as ',' and the line ends as ';'."""
    tokens: list[Token] = []
    brackets: list[Token] = []
    text = _without_block_comments(text) + "\n\n"
    position = 0
    line = 1
    for number in count(1):
        in_matrix = bool(brackets) and brackets[-1].text in "[{"
        match = _PLAIN_ROW.match(text, position) if in_matrix and tokens[-1].text in "[;" else None
        if not (match := match or _TOKEN.match(text, position)):
            break
        kind = str(match.lastgroup)
        word = match[kind]
        position = match.end()
        line += match["gap"].count("\n")
        refuse_beyond(number, MAX_TOKENS, "tokens", line)
        if kind == "row" and "," in word:
            _refuse_decimal_comma(word, line)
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
            refuse_beyond(len(brackets), MAX_DEPTH, "levels of nesting", line)
        elif word in ")]}" and not (brackets and brackets.pop().text + word in ("()", "[]", "{}")):
            raise NotUnderstoodError(line, f"'{word}' matches no opening bracket")
        line += word == "\n"
    if brackets:
        raise NotUnderstoodError(brackets[-1].line, f"'{brackets[-1].text}' is never closed")


def _refuse_decimal_comma(row: str, line: int) -> None:
    if (comma := _DECIMAL_COMMA.search(row)) and comma[0] != row and ", " not in row:
        raise NotUnderstoodError(line, f"'{comma[0][:30]}' looks like a decimal comma, which splits a cell in two")


def _without_block_comments(text: str) -> str:
    """They nest, as in MATLAB. Their line ends stay, so that the other lines keep their numbers."""
    parts = []
    depth = 0
    start = 0  # of the open comment, or else of the code after the last one
    for fence in _COMMENT_FENCE.finditer(text):
        if fence[1] == "{":
            if depth == 0:
                parts.append(text[start : fence.start()])
                start = fence.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                parts.append("\n" * text.count("\n", start, fence.end()))
                start = fence.end()
    if depth:
        raise NotUnderstoodError(text.count("\n", 0, start) + 1, "the comment '%{' is never closed")
    return "".join([*parts, text[start:]])
