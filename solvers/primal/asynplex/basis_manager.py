"""The basis change manager (algorithm 6): of the offers to leave a basis, it accepts the first."""

from dataclasses import dataclass

from cellsim.runtime.messages.ports import Port
from solvers.primal.asynplex.messages import Offer, Reply, Stop


@dataclass
class OfferCounts:
    offers: int = 0
    offers_accepted: int = 0
    offers_rejected: int = 0


async def basis_change_manager(port: Port) -> OfferCounts:
    basis, counts = 0, OfferCounts()
    while not isinstance((message := await port.receive(Offer, Stop)).content, Stop):  # R1
        counts.offers += 1
        if message.content.basis == basis:
            await port.send(message.sender, Reply(accepted=True))  # R2
            basis += 1
            counts.offers_accepted += 1
        else:
            await port.send(message.sender, Reply(accepted=False))  # R3
            counts.offers_rejected += 1
    return counts
