"""The two ways in which the SPEs share the entering column and the pivot row."""

from solvers.standard import kernels
from solvers.standard.columns import Entering
from solvers.standard.iteration import Iteration
from solvers.standard.member import Member
from solvers.standard.rows import Leaving


class Direct(Iteration):
    """The SPEs work among themselves, and each prices a slice of the columns.

    Each gets its slice of the leaving row from the row's owner, makes that slice of the pivot row, and prices
    at once. The others get the slice from there, so every port carries about one copy of the row. Because
    the next column is known before the rows are updated, that pass also gathers it.
    """

    async def _share_column(self) -> bool:
        communicator = self.member.communicator
        winner = await communicator.argmax(self.columns.key)
        if winner is not None:
            await communicator.broadcast(winner, self.member.scratch.entering)
        return winner is not None

    async def _share_row(self, entering: Entering, winner: int) -> Leaving:
        member, record = self.member, self.member.scratch.leaving
        await member.communicator.broadcast(winner, record)
        leaving = Leaving(*await member.run(kernels.describe_row, record))
        stored = self.tableau.stored_row(leaving.position)
        await self.columns.make_pivot_row(stored, record, entering.position, self.columns.passes)
        return leaving


class Mailbox(Iteration):
    """Eldhuset's protocol (2009, section 3.2.2): everything goes through the PPE.

    1. Each SPE has a batch of consecutive rows.
    2. The first SPE prices all the columns, and the PPE passes its choice on.
    3. Each SPE sends the PPE the strictest bound of its rows. Harris's second pass is one more such exchange.
    4. The PPE asks the winner to put the pivot row in main memory, and then the others to get it.
    5. Each SPE updates its rows and tells the PPE, which goes to step 2.
    """

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._whole_row = self.columns.passes_over(member.stage.holdings[0].columns)

    async def _share_column(self) -> bool:
        member = self.member
        if member.held == member.layout.block:
            with member.unit.phase("update"):
                await self.tableau.flush()
        return await member.communicator.broadcast_if(self.columns.key is not None, member.scratch.entering)

    async def _share_row(self, entering: Entering, winner: int) -> Leaving:
        member = self.member
        if winner == member.communicator.rank:
            own = Leaving(*await member.run(kernels.describe_row, member.offer))
            stored = self.tableau.stored_row(own.position)
            await self.columns.make_pivot_row(stored, member.offer, entering.position, self._whole_row)
        await member.communicator.broadcast(winner, member.scratch.leaving)
        return Leaving(*await member.run(kernels.describe_row, member.scratch.leaving))
