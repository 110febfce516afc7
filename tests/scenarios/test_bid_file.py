import pandapower as pp
import pandas as pd
import pytest

from agents.market.bids import Bid
from network.errors import InputError
from scenarios.bid_file import read_bids
from tests.grids import chain, model_of

HEADER = "bid,bus,direction,quantity_mw,price_eur_per_mwh"


@pytest.fixture(scope="module")
def grid():
    net = chain(ohms=[1.0, 1.0], loads_mw=[1.0, 1.0])
    pp.create_bus(net, 10.0)
    pp.create_sgen(net, 2, 1.0)
    return model_of(net)


@pytest.fixture
def read(tmp_path, grid):
    def read(text, encoding="utf-8"):
        (tmp_path / "bids.csv").write_bytes(text.encode(encoding))
        return read_bids(tmp_path / "bids.csv", grid)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{HEADER}\nä,2,down,1.25,-30.5\n", "utf-8"),
        (f"{HEADER}\r\n ä , 2.0, DOWN, 1.250, -30.5\r\n,,,,\r\n", "utf-8-sig"),
        ("My bids\n\nBid;Bus;Direction;Quantity MW;Price_EUR_per_MWh\nä;2;down;1,250;-30,5\n", "utf-16"),
        (f'"{HEADER}"\n"ä,2,down,1.25,-30.5"\n', "utf-8"),
        ("Bid;Bus;Direction;Quantity [MW];Price (€/MWh)\n# mine\nä;2;down;1,25;-30,5\nTotal;;;1,25\n", "cp1252"),
    ],
)
def test_layouts_read_alike(read, text, encoding):
    assert read(text, encoding) == [Bid("ä", "ä", 2, "down", 1.25, -30.5)]


@pytest.mark.parametrize(("name", "save"), [("b.xlsx", pd.DataFrame.to_excel), ("b.pq", pd.DataFrame.to_parquet)])
def test_excel_and_parquet(tmp_path, grid, name, save):
    save(pd.DataFrame([["a", 2, "up", 1.125, 30]], columns=HEADER.split(",")), tmp_path / name)
    assert read_bids(tmp_path / name, grid) == [Bid("a", "a", 2, "up", 1.125, 30)]


def test_thousands_are_read_only_beside_a_decimal_mark(read):
    assert read(f'{HEADER}\na,1,up,0.5,"1,250.5"\n') == [Bid("a", "a", 1, "up", 0.5, 1250.5)]
    with pytest.raises(InputError, match="may be decimal or group thousands"):
        read(f'{HEADER}\na,1,up,0.5,"1,250"\n')


def test_letters_of_an_unknown_code_page_are_refused(read):
    with pytest.raises(InputError, match=r"line 2.*code page"):
        read(f"{HEADER}\nŁódź,1,up,1,5\n", "cp1250")


def test_optional_columns(read):
    header = f"{HEADER},quantity_mvar,price_eur_per_mvarh,unit,agent,all_or_nothing,min_acceptance_ratio"
    assert read(f"{header}\na,2,up,,,0.5,3,sgen:0,me,,\nb,1,up,1,9,,,,,yes,\nc,1,up,1,9,,,,,,0.4\n") == [
        Bid("a", "me", 2, "up", 0.5, 3, True, "sgen:0"),
        Bid("b", "b", 1, "up", 1, 9, min_acceptance_ratio=1),
        Bid("c", "c", 1, "up", 1, 9, min_acceptance_ratio=0.4),
    ]


def test_every_faulty_row_is_listed(read):
    rows = [
        "a,1,up,1,5",
        "a,1,up,1,5",
        "b,9,up,1,5",
        "c,3,up,1,5",
        "d,1,up,-1,5",
        "e,1,up,1,",
        "f,1,raise,1,nan",
        "g,1,up,1,5,5",
    ]
    with pytest.raises(InputError) as refused:
        read("\n".join([HEADER, *rows]))
    expected = [
        "bids.csv: 8 faults",
        "line 3 (bid a): the id is used on line 2",
        "line 4 (bid b): the grid has no bus 9",
        "line 5 (bid c): bus 3 is not energised",
        "line 6 (bid d): quantity_mw is -1",
        "line 7 (bid e): price_eur_per_mwh is empty",
        "line 8 (bid f): direction is 'raise'",
        "line 8 (bid f): price_eur_per_mwh is 'nan'",
        "line 9 (bid g): it has more cells",
    ]
    for wanted, line in zip(expected, str(refused.value).splitlines(), strict=True):
        assert wanted in line


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header row"),
        (f'{HEADER},note\na,1,up,1,1,"open\nb,1,up,1,1,\n', "a quote on line 2"),
        (
            "bid,bus,direction,quantity_kw,price_eur_per_mwh\n",
            "unknown column 'quantity_kw'. Did you mean 'quantity_mw'",
        ),
        (HEADER.replace(",", ";") + "\na;1;up;1;1.250\n", "may be decimal or group thousands"),
        (f"{HEADER},unit\na,1,up,1,1,sgen:0\n", "sgen:0 is at bus 2, not 1"),
    ],
)
def test_doubtful_files_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "head",
    [
        f"{HEADER}\n,,,MW,EUR/MWh",
        f"{HEADER}\n[-],index,up/down,[MW],[€/MWh]",
        f"{HEADER}\n# units,,,in MW,Euro per MWh",
        f"{HEADER}\n,,,(MW),",
        f",,,MW,EUR/MWh\n{HEADER}",
        "Bid,Bus,Direction,Quantity,Price\n,,,MW,€/MWh",
    ],
)
def test_a_row_of_units_is_read(read, head):
    assert read(f"{head}\na,2,down,1.25,-30.5\n") == [Bid("a", "a", 2, "down", 1.25, -30.5)]


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (f"{HEADER}\n,,,kW,EUR/MWh", "line 2: quantity_mw has the unit 'kW'. .* in MW"),
        (f"{HEADER}\n,,,MW,ct/kWh", "line 2: price_eur_per_mwh has the unit 'ct/kWh'. .* in EUR/MWh"),
        (f"{HEADER}\n,,,MWh,$/MWh", "2 faults"),
        (f"{HEADER}\n,,,10 MW,EUR/MWh", "unit '10 MW'"),
        (f",,,kW,EUR/MWh\n{HEADER}", "line 1: quantity_mw has the unit 'kW'"),
        (f"{HEADER}\nb,1,up,1,1\n,,,kW,EUR/MWh", "line 3: quantity_mw is 'kW'"),
        (f"{HEADER},min_acceptance_ratio\n,,,MW,EUR/MWh,%", "shares from 0 to 1"),
        ("bid,bus,direction,quantity,price\n,,,kW,EUR/MWh", "csv: line 2: quantity has the unit 'kW'. .* MW or Mvar"),
        ("bid,bus,direction,quantity,price\n,,,MW,ct/kWh", "csv: line 2: price has the unit 'ct/kWh'"),
        (f"{HEADER}\n,,,mW,EUR/MWh", "line 2: quantity_mw has the unit 'mW'"),
        (HEADER.replace("_mw,", " [mW],"), "line 1: .* milli or mega"),
        (f"Quantities in kW\n{HEADER}", "line 1: 'Quantities in kW' names the unit kW"),
        (f"Bids (kW),,,,\n\nMonday\n{HEADER}", "line 1: .* names the unit kW"),
        (f"Quantities in MW, prices in ct/kWh\n{HEADER}", "names the unit ct/kWh"),
        (f"Prices: USD/MWh\n{HEADER}", "names the unit USD/MWh"),
        (f"All in kilowatts\n{HEADER}", "names the unit kilowatts"),
        (f"{HEADER}\n# in units of kvar", "line 2: .* names the unit kvar"),
        (f"{HEADER}\nb,1,up,1 MW,5 EUR/MWh", r"line 2 \(bid b\): quantity_mw is '1 MW'"),
    ],
)
def test_other_units_are_never_taken_for_mw(read, head, message):
    with pytest.raises(InputError, match=message):
        read(f"{head}\na,2,down,1.25,-30.5\n")


@pytest.mark.parametrize(
    "title", ["In MW and EUR/MWh", "Prices per MWh", "The 500 kW battery at 20 kV", "Gebote KW 12"]
)
def test_other_titles_are_passed_over(read, title):
    assert read(f"{title}\n{HEADER}\na,2,down,1.25,-30.5\n") == [Bid("a", "a", 2, "down", 1.25, -30.5)]


def test_a_bus_in_any_notation_of_a_whole_number(read):
    for bus in ("2.0E+00", '"0,2e1"', "2.00"):
        assert read(f"{HEADER}\na,{bus},up,1,5\n")[0].bus == 2
    for bus in ("1.45E+01", "2.000", "1e99", "-2"):
        with pytest.raises(InputError, match="Give its index"):
            read(f"{HEADER}\na,{bus},up,1,5\n")
