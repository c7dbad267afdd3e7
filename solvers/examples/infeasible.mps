* Two quarries hold 70 tonnes of sand, and two sites need 65. That looks enough, but the north quarry's
* road to the dam takes only 10 tonnes, and the south quarry holds 30: the dam cannot get its 45.
NAME          SAND
ROWS
 N  COST
 L  NORTH
 L  SOUTH
 G  BRIDGE
 G  DAM
COLUMNS
    n_bridge  COST                 4   NORTH                1
    n_bridge  BRIDGE               1
    n_dam     COST                 6   NORTH                1
    n_dam     DAM                  1
    s_bridge  COST                 5   SOUTH                1
    s_bridge  BRIDGE               1
    s_dam     COST                 3   SOUTH                1
    s_dam     DAM                  1
RHS
    TONNES    NORTH               40   SOUTH               30
    TONNES    BRIDGE              20   DAM                 45
BOUNDS
 UP ROADS     n_dam               10
ENDATA
