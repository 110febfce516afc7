"""The simulator of communication. It passes a message on if that arrives in time, and nothing otherwise."""

from typing import ClassVar

from agents.communication import Link
from cosim.simulation.simulators.base import PhasedSimulator
from cosim.simulation.simulators.protocol import Inbox, Phase
from cosim.simulation.simulators.roles import Messages


def _carried(link: Link, step: int, kind: str, message: object) -> tuple[bool, list]:
    transits = [link.carry(kind, step)] if message else []
    return all(transit.fate == "arrived" for transit in transits), transits


class LinkSimulator(PhasedSimulator):
    @staticmethod
    def post(link: Link, step: int, inbox: Inbox) -> Messages:
        submission = inbox.one("submission")
        request = inbox.one("request")
        arrives, transits = _carried(link, step, "bids" if submission else "requests", submission or request)
        if submission and not arrives:
            submission = submission.lost()
        return {"submission": submission, "request": request if arrives else None, "transits_in": transits}

    @staticmethod
    def relay(link: Link, step: int, inbox: Inbox) -> Messages:
        award = inbox.one("award")
        arrives, transits = _carried(link, step, "awards", award)
        return {"award": award if arrives else None, "transits_out": transits}

    HANDLERS: ClassVar = {Phase.POST: post, Phase.RELAY: relay}
