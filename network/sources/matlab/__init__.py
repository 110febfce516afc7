"""The little MATLAB that data files use: assignments of matrix arithmetic. The text is interpreted, never executed.

An assignment that is not understood leaves its target *unknown*, and so all that is computed from it. That is an error
only for a caller who needs the variable, so a file may build its costs and names in any way it likes.
"""

from collections.abc import Mapping

import numpy as np

from network.errors import shorten
from network.sources.matlab.bounds import MAX_DEPTH, MAX_STATEMENTS, Budget, NotUnderstoodError, refuse_beyond
from network.sources.matlab.expressions import Expression, Matrix, Variables
from network.sources.matlab.tokens import Token, statements

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}
_HARMLESS = ("clc", "close", "format", "disp", "fprintf", "warning", "assert", "savecase")
_BLOCK_WORDS = ("if", "elseif", "else", "for", "parfor", "while", "switch", "case", "otherwise", "try", "catch")


def evaluate(text: str, scripts: Mapping[str, Mapping[str, int]]) -> tuple[list[str], Variables]:
    """The outputs that a file declares, and its variables. `scripts` are known files that define constants."""
    outputs: list[str] = []
    variables: Variables = {name: np.array([[value]]) for name, value in _CONSTANTS.items()}
    blocks: list[bool | NotUnderstoodError] = []  # whether each open block runs, or why that is not known
    budget = Budget()
    for count, tokens in enumerate(statements(text)):
        words = [token.text for token in tokens]
        line = tokens[0].line
        refuse_beyond(count + 1, MAX_STATEMENTS, "statements", line)
        refuse_beyond(len(blocks), MAX_DEPTH, "levels of nesting", line)
        doubt = next((block for block in blocks if isinstance(block, NotUnderstoodError)), None)
        if words[0] == "function" and count == 0:
            outputs = [t.text for t in tokens[1 : words.index("=") if "=" in words else 1] if t.kind == "name"]
        elif words[0] in _BLOCK_WORDS and words.count("=") > words[0].endswith("for"):
            raise NotUnderstoodError(line, f"an assignment after '{words[0]}' needs a line of its own")
        elif words[0] == "if":
            condition = Expression(tokens[1:], variables, line, budget).attempt()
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
            _assign(tokens, words.index("="), variables, doubt, budget)
        elif len(words) > 1 or words[0] not in variables:  # a lone variable is only displayed
            raise doubt or NotUnderstoodError(
                line, f"the statement that starts with {words[0][:30]!r} is not understood"
            )
    if blocks:
        raise NotUnderstoodError(line, "the file stops before the 'end' of a block")
    return outputs, variables


def _assign(
    tokens: list[Token], equals: int, variables: Variables, doubt: NotUnderstoodError | None, budget: Budget
) -> None:
    first = tokens[0]
    if first.kind == "name":
        names = [first.text]
        value = doubt or Expression(tokens, variables, first.line, budget).attempt(assignment=True)
    else:
        names = [token.text for token in tokens[:equals] if token.kind == "name"]
        value = NotUnderstoodError(first.line, "this kind of assignment is not understood")
        if first.text != "[":
            raise value
    budget.spend(len(variables) * len(names), first.line)
    prefixes = tuple(f"{name}." for name in names)
    fields = [key for key in variables if key.startswith(prefixes)]
    variables.update(dict.fromkeys(names, value))
    variables.update(dict.fromkeys(fields, NotUnderstoodError(first.line, f"'{shorten(names, 5)}' is replaced whole")))
