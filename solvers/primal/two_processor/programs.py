"""The optimiser of the two-processor method. The other processor runs `solvers.primal.invert_processor`."""

from cellsim.runtime.messages.ports import Port
from solvers.primal.choices import BasisChange
from solvers.primal.invert_processor import REBUILD_INTERVAL, InvertClient
from solvers.primal.log import Log
from solvers.primal.programs import Sequential
from solvers.primal.simplex import Simplex
from solvers.simplex.termination import RebuildReason


class Optimiser(Sequential):
    """The sequential method, with inverses that come from the other processor."""

    def __init__(self, port: Port, simplex: Simplex, log: Log) -> None:
        super().__init__(simplex, log)
        self.inverses = InvertClient(port, simplex, eager=True)

    async def end_iteration(self, change: BasisChange) -> RebuildReason | None:
        """Report the change, and install a newer inverse if one has arrived. Neither needs a rebuild."""
        await self.inverses.report(change)
        if self.control.stalled:
            return RebuildReason.STALL
        await self.inverses.install_newest()
        if self.inverses.singular or self.control.since_rebuild >= REBUILD_INTERVAL:
            return RebuildReason.UPDATE_LIMIT
        return None

    async def invert(self) -> None:
        """Wait for the inverse of the present basis, unless the rebuild that follows is routine."""
        if self.inverses.singular or self.control.since_rebuild < REBUILD_INTERVAL:
            self.counts.repairs += await self.inverses.invert()
