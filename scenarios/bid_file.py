"""The bids of `cosim clear`, from a file or a DataFrame."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import cast

import pandas as pd

from agents.market.bids import Bid, Direction
from network.errors import InputError, refuse, suggest
from network.model import GridModel
from network.phases import ALL_PHASES, PHASES, spelled
from network.phases.data import phases_of
from scenarios.series_file.units import MILLI, unit_words
from scenarios.table_file import (
    HEAD_ROWS,
    READ_LETTERS,
    UNKNOWN_LETTER,
    Row,
    SeveralSheetsError,
    cut_cell,
    decimal_mark,
    parse_number,
    read_table,
    reads_either_way,
)

ACTIVE = ("quantity_mw", "price_eur_per_mwh")
REACTIVE = ("quantity_mvar", "price_eur_per_mvarh")
KEYS = ("bid", "bus", "direction")
NUMBERS = (*ACTIVE, *REACTIVE, "min_acceptance_ratio")
COLUMNS = (*KEYS, *NUMBERS, "all_or_nothing", "agent", "unit", "phase")
FLAGS = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0", ""), False)
UNITS = dict(zip((*ACTIVE, *REACTIVE), ("MW", "EUR/MWh", "Mvar", "EUR/Mvarh"), strict=True))
MAX_FAULTS = 1000
FRAME = "the DataFrame of bids"
_OWN_UNIT = re.compile(r"(?<![a-z])m(w|var)h?(?![a-z])", re.IGNORECASE)
_MONEY = r"(?:ct|cents?|[kt](?:eur|€)|usd|gbp|chf|pln|czk|[dns][keo]k|[$£])"
_OTHER_UNIT = re.compile(
    rf"\b(?:kilo|giga)(?:watt|var)\w*|(?<=\bin )(?:{_MONEY}|watts?|\d+ ?[kmg]?(?:w|var))(?!\w)"
    rf"|(?<!\w){_MONEY}\s*(?:/|per )\s*mw\w*",
    re.IGNORECASE,
)
_CALENDAR_WEEK = re.compile(r"\bKW[ _-]?\d+")  # in German
_WHOLE = re.compile(r"\d{1,18}(\.\d{1,30})?(e[+-]?\d\d?)?", re.IGNORECASE)
_UNIT = re.compile(r"(?<![a-z])([kmg]?(w|var|va)h?|eur|euro|ct)(?![a-z])|[€$£]", re.IGNORECASE)


@dataclass(frozen=True)
class SinglePhaseBid(Bid):
    phase: str = PHASES[0]  # that of its unit, if it names one


def read_bids(source: Path | pd.DataFrame, grid: GridModel) -> list[Bid]:
    """All the bids, or an error that lists every faulty row. A DataFrame's rows count from 0, as in `iloc`."""
    if isinstance(source, pd.DataFrame):
        return _bids(*_frame_rows(source), "", grid, FRAME, "row")
    try:
        table = read_table(source, _header_fit)
    except SeveralSheetsError as fault:
        raise InputError(f"{fault} Save the one that you mean as a file of its own.") from None
    return _bids(*_header_and_body(source, table.rows), table.separator, grid, str(source), "line")


def _frame_rows(frame: pd.DataFrame) -> tuple[list[str], list[Row]]:
    """The frame as the text of a file, so that both pass the same checks."""
    if any(name is not None for name in frame.index.names):
        levels = [name for name in frame.index.names if _column_names([str(name)])[0] in COLUMNS]
        levels = [name for name in levels if name not in frame.columns]
        frame = frame.reset_index(levels) if levels else frame
    labels = [str(name) for name in frame.columns]
    refuse(FRAME, [f"header: {fault}" for fault in _milli_faults(labels)])
    header = _column_names(labels)
    rows = [[_frame_cell(*pair) for pair in zip(header, row, strict=True)] for row in frame.astype(object).to_numpy()]
    body = [(k, cells) for k, cells in enumerate(rows) if any(cells)]
    if "bid" in header:
        return header, body
    return ["bid", *header], [(k, [_frame_cell("bid", frame.index[k]), *cells]) for k, cells in body]


def _frame_cell(column: str, value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if not (pd.api.types.is_float(value) or isinstance(value, Decimal)):
        return cut_cell(" ".join(str(value).splitlines()).strip())
    # One empty cell turns a column of whole numbers into floats.
    text = repr(float(cast(float, value))).removesuffix(".0")
    return f"{text}0" if column in NUMBERS and reads_either_way(text, None) else text


def _bids(
    header: list[str], body: Sequence[Row], separator: str, grid: GridModel, source: str, place: str
) -> list[Bid]:
    """`place` is the word for what the rows' numbers count."""
    refuse(source, _header_faults(header))
    rows = [(line, list(zip(header, cells, strict=False)), cells[len(header) :]) for line, cells in body]
    mark = decimal_mark((cell for _, row, _ in rows for name, cell in row if name in NUMBERS), separator)
    bids: list[Bid] = []
    faults: list[str] = []
    first_line: dict[str, int] = {}
    for line, cells, surplus in rows:
        if len(faults) >= MAX_FAULTS:
            faults.append(f"{place} {line}: the rows from here on were not checked. Mend those above first.")
            break
        row = _Row(dict.fromkeys(COLUMNS, "") | dict(cells), mark)
        name = row.cells["bid"]
        if name and first_line.setdefault(name, line) != line:
            row.faults.append(f"the id is used on {place} {first_line[name]} already. Rename one.")
        if any(surplus) or any(cell for column, cell in cells[1:] if not column):
            row.faults.append("it has more cells than the header. Check its separators and decimal marks.")
        if UNKNOWN_LETTER in name + row.cells["agent"]:
            row.faults.append("its letters depend on a code page that the file does not name. Save it as UTF-8.")
        if max(len(name), len(row.cells["agent"])) > READ_LETTERS:
            row.faults.append(f"its id or agent is longer than {READ_LETTERS} letters. Shorten it.")
        bids.append(row.bid(grid))
        faults += [f"{place} {line}{f' (bid {name})' if name else ''}: {fault}" for fault in row.faults]
    refuse(source, faults)
    return bids


def _column_names(cells: list[str]) -> list[str]:
    """'Price (EUR/MWh)' is price_eur_per_mwh."""
    spelt_out = (cell.lower().replace("/", " per ").replace("€", "eur") for cell in cells)
    return [re.sub(r"[\W_]+", "_", cell).strip("_") for cell in spelt_out]


def _header_fit(rows: list[Row]) -> int:
    """The most key columns that any row names. One alone is no header: a sheet of buses has that too."""
    most = max((len({*_column_names(cells)} & {*KEYS, *ACTIVE}) for _, cells in rows), default=0)
    return most if most > 1 else 0


def _header_and_body(path: Path, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Titles above the header, # comments, repeats of the header and a last row of totals are passed over."""
    if not (best := _header_fit(rows[:HEAD_ROWS])):
        raise InputError(f"{path}: no header row was found. Start the file with the line {','.join(KEYS + ACTIVE)}")
    top = next(k for k, row in enumerate(rows) if _header_fit([row]) == best)
    header = rows[top][1]
    remarks = rows[:top] + [row for row in rows[top + 1 :] if row[1][0].startswith("#") and not any(row[1][1:])]
    last = [cell.lower() for cell in rows[-1][1] if cell]
    if last[0].rstrip(":") in ("total", "sum") and not {"up", "down"} & {*last}:
        rows = rows[:-1]
    body = [
        (line, cells)
        for line, cells in rows[top + 1 :]
        if cells != header and (any(cells[1:]) or not cells[0].startswith("#"))
    ]
    names = _column_names(header)
    if top and _holds_units(names, rows[top - 1][1]) and _has_only_units(names, rows[top - 1][1]):
        names = _with_units(path, names, rows[top - 1])
    if body and _holds_units(names, body[0][1]):
        names = _with_units(path, names, body[0])
        body = [(line, cells) for line, cells in body if cells != body[0][1]]
    refuse(str(path), [*_remark_faults(remarks), *(f"line {rows[top][0]}: {fault}" for fault in _milli_faults(header))])
    return names, body


def _remark_faults(remarks: list[Row]) -> Iterator[str]:
    """A title such as "Quantities in kW" contradicts the header. One on "the 500 kW battery" gives a rating."""
    for line, cells in remarks:
        text = " ".join(filter(None, cells))
        words = unit_words(_CALENDAR_WEEK.sub("", text))
        others = [word for word in words if not _OWN_UNIT.search(word) or MILLI.fullmatch(word)]
        if others := others + _OTHER_UNIT.findall(text):
            yield (
                f"line {line}: '{text}' names the unit {others[0]}, but bids are in MW and EUR/MWh, or Mvar and "
                "EUR/Mvarh. Convert the numbers if they are not, and correct or remove that line."
            )


def _milli_faults(header: list[str]) -> list[str]:
    """The case is lost once the cells become names."""
    cells = [
        cell for cell in header if cell.lower().startswith("quantity") and any(map(MILLI.fullmatch, unit_words(cell)))
    ]
    return [f"in '{cell}' the m may mean milli or mega. Give the numbers and the unit in MW or Mvar." for cell in cells]


def _amounts(names: list[str], cells: list[str]) -> list[str]:
    """A row's cells under quantities and prices, where it has any."""
    pairs = zip(names, cells, strict=False)
    return [cell for name, cell in pairs if name.startswith(("quantity", "price")) and cell.strip("-[]() ")]


def _holds_units(names: list[str], cells: list[str]) -> bool:
    """A row with a direction or a bus is a bid, however faulty."""
    row = dict(zip(names, cells, strict=False))
    is_bid = row.get("direction", "").lower() in ("up", "down") or row.get("bus", "")[:1].isdecimal()
    return not is_bid and any(map(_UNIT.search, _amounts(names, cells)))


def _has_only_units(names: list[str], cells: list[str]) -> bool:
    """Above the header, anything else is a title."""
    return all(_UNIT.search(cell) and len(cell.split()) < 4 for cell in _amounts(names, cells))


def _with_units(path: Path, names: list[str], units: Row) -> list[str]:
    """A bare 'quantity' or 'price' takes its unit from that row. Any other unit must agree with its column's name."""
    line, cells = units
    names = list(names)
    faults = []
    for c, (name, cell) in enumerate(zip(names, cells, strict=False)):
        unit = _column_names([cell])[0].removeprefix("in_").replace("euro", "eur")
        is_foreign = "$" in cell or "£" in cell or any(map(MILLI.fullmatch, unit_words(cell)))
        if name in ("quantity", "price") and unit:
            names[c] = f"{name}_{unit}"
            if is_foreign or names[c] not in UNITS:
                wanted = " or ".join(UNITS[known] for known in UNITS if known.startswith(name))
                faults.append(f"line {line}: {name} has the unit '{cell}'. Give its numbers and its unit in {wanted}.")
        elif name in UNITS and cell.strip("-[]() ") and (unit != name.partition("_")[2] or is_foreign):
            faults.append(f"line {line}: {name} has the unit '{cell}'. Give its numbers and its unit in {UNITS[name]}.")
        elif name == "min_acceptance_ratio" and ("%" in cell or "percent" in unit):
            faults.append(f"line {line}: {name} has the unit '{cell}'. Give shares from 0 to 1, and remove that unit.")
    refuse(str(path), faults)
    return names


def _header_faults(names: list[str]) -> list[str]:
    """An unknown column is refused, for it may be a mistyped one that would change the auction."""
    header = [name for name in names if name]
    needed = [*KEYS, *(column for pair in (ACTIVE, REACTIVE) if set(pair) & set(header) for column in pair)]
    needed += ACTIVE if len(needed) == len(KEYS) else ()
    faults = [f"header: the column '{name}' is missing. Add it." for name in needed if name not in header]
    faults += [f"header: '{name}' stands twice. Remove one." for name in COLUMNS if header.count(name) > 1]
    unknown = [name for name in header if name not in COLUMNS and not name.startswith(("note", "comment", "remark"))]
    choices = (*COLUMNS, "note")
    return faults + [f"header: unknown column '{name}'. {suggest(name, choices)}" for name in unknown[:MAX_FAULTS]]


class _Row:
    def __init__(self, cells: Mapping[str, str], mark: str | None) -> None:
        self.cells = cells
        self._mark = mark
        self.faults: list[str] = []

    def bid(self, grid: GridModel) -> Bid:
        """The row's bid, which means nothing if it added to `faults`."""
        cells = self.cells
        if not cells["bid"]:
            self.faults.append("bid is empty. Give it an id.")
        if (direction := cells["direction"].lower()) not in ("up", "down"):
            self.faults.append(f"direction is '{cells['direction']}'. Write up or down.")
        reactive = any(cells[column] for column in REACTIVE)
        if reactive and any(cells[column] for column in ACTIVE):
            self.faults.append("it has both active and reactive cells. Give each its own row.")
        quantity_column, price_column = REACTIVE if reactive else ACTIVE
        if (quantity := self._number(quantity_column)) < 0:
            self.faults.append(
                f"{quantity_column} is {cells[quantity_column]}. Make it positive; direction gives the sign."
            )
        price = self._number(price_column)
        bus = self._bus(grid)
        agent = cells["agent"] or cells["bid"]
        unit = self._unit(grid, bus)
        bid = Bid(cells["bid"], agent, bus, cast(Direction, direction), quantity, price, reactive, unit, self._ratio())
        return bid if (phase := self._phase(grid, unit)) == ALL_PHASES else SinglePhaseBid(**vars(bid), phase=phase)

    def _phase(self, grid: GridModel, unit: str) -> str:
        phase = str(spelled(self.cells["phase"]))
        if phase not in (*PHASES, ALL_PHASES, ""):
            self.faults.append(f"phase is '{self.cells['phase']}'. Write a, b, c or abc.")
        elif unit in grid.unit_position:
            element, _, index = unit.partition(":")
            own = phases_of(grid.net[element].loc[[int(index)]]).item()
            if phase not in (own, ""):
                self.faults.append(f"{unit} is on phase {own}, not {phase}. Correct one, or leave the unit out.")
            return own
        return phase or ALL_PHASES

    def _number(self, column: str) -> float:
        cell = self.cells[column]
        try:
            if reads_either_way(cell, self._mark):
                raise ValueError(
                    f"is '{cell}', where the mark may be decimal or group thousands. Write {cell}0 or drop the mark"
                )
            if abs(number := parse_number(cell, self._mark)) > 1e9:
                raise ValueError(f"is '{cell}'. Give a number below 1e9")
            return number
        except ValueError as reason:
            self.faults.append(f"{column} {reason}.")
            return 0.0

    def _bus(self, grid: GridModel) -> int:
        cell = self.cells["bus"]
        text = cell.replace(",", ".")  # a spreadsheet may show 14 as 14,0 or 1.4E+01
        number = Decimal(text) if _WHOLE.fullmatch(text) and not reads_either_way(cell, None) else None
        if number is None or number >= 10**18 or number != int(number):
            self.faults.append(f"bus is '{cell}'. Give its index in the grid's bus table.")
            return -1
        if fault := grid.bus_fault(int(number)):
            self.faults.append(fault)
        return int(number)

    def _unit(self, grid: GridModel, bus: int) -> str:
        unit = self.cells["unit"].lower()
        if unit and unit not in grid.unit_position:
            self.faults.append(f"the grid has no energised unit '{unit}'. {suggest(unit, grid.unit_position)}")
        elif unit and (home := grid.home_bus(grid.units.bus[unit])) != bus:
            self.faults.append(f"{unit} is at bus {home}, not {bus}. Correct the bus or the unit.")
        return unit

    def _ratio(self) -> float:
        whole = FLAGS.get(self.cells["all_or_nothing"].lower())
        if whole is None:
            self.faults.append(f"all_or_nothing is '{self.cells['all_or_nothing']}'. Write true or false.")
        ratio = self._number("min_acceptance_ratio") if self.cells["min_acceptance_ratio"] else 0.0
        if not 0 <= ratio <= 1:
            self.faults.append(f"min_acceptance_ratio is {ratio:g}. Give a number from 0 to 1.")
        return 1.0 if whole else ratio
