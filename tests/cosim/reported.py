"""A scenario whose congestions can be worked out by hand, and ways to read a report."""

import html
import json
import re

import numpy as np
import pandapower as pp

from tests.grids import KV, chain

ODD_NAME = r'</script><b onclick="x">$\oops$ %{y}</b>'


def two_feeders():
    """2 -- 1 -- 0 -- 3, nearly lossless, in four steps of six hours.

    PV at bus 2 gives 1, 3, 2.5 and 1 MW behind lines of 2 MVA, so 9 MWh must go, at 30 EUR each. Wind at bus 3 gives
    1, 1, 1.8 and 1 MW behind 1.5 MVA, so 1.8 MWh must go, at 100 EUR each. The import then costs 50 EUR/MWh.
    """
    net = chain(ohms=[1e-3, 1e-3], loads_mw=[0.0, 0.0], ratings_mva=[2, 2])
    pp.create_bus(net, KV, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 3, 1.0, 1e-3, 1e-9, 0.0, 1.5 / (np.sqrt(3) * KV))
    net.bus["name"] = ["Substation", "Mill", ODD_NAME, "Hill"]
    net.line["name"] = ["Mill Lane", "Farm Road", "Hill Road"]
    return {
        "grid": net,
        "time": {"start": "2025-06-01T00:00", "timezone": "Europe/Berlin", "steps": 4, "step_minutes": 360},
        "market": {"energy_price_eur_per_mwh": 50.0},
        "tso": {"region_every_minutes": 720},
        "fleet": {"grouping": "device"},
        "devices": [
            {
                "name": ODD_NAME,
                "kind": "pv",
                "bus": 2,
                "p_mw": 4.0,
                "profile": [0.25, 0.75, 0.625, 0.25],
                "down_eur_per_mwh": -30,
            },
            {
                "name": "wind",
                "kind": "wind",
                "bus": 3,
                "p_mw": 2.0,
                "profile": [0.5, 0.5, 0.9, 0.5],
                "down_eur_per_mwh": -100,
            },
        ],
    }


def page_of(folder):
    """Without its scripts."""
    return re.sub(r"(?s)<script>.*?</script>", "", (folder / "report.html").read_text(encoding="utf-8"))


def section_of(page, name):
    return re.search(rf'(?s)<section id="{name}">(.*?)</section>', page)[1]


def table_of(page, name):
    rows = re.findall(r"(?s)<tr>(.*?)</tr>", section_of(page, name))
    header, *cells = (
        [html.unescape(re.sub("<.*?>", "", cell)) for cell in re.findall(r"(?s)<t[hd].*?>(.*?)</t[hd]>", row)]
        for row in rows
    )
    return [dict(zip(header, row, strict=True)) for row in cells]


def data_of(page, name):
    return json.loads(re.search(r'(?s)<script type="application/json">(.*?)</script>', section_of(page, name))[1])


def titles_of(page, name):
    return [panel["title"] for row in data_of(page, name)["rows"] for panel in row]
