* A trader with 100 euros wants to end with as many as possible. A column is the amount sold in one
* exchange. Going from euros to dollars to pounds and back gains 1.2%, and nothing limits the amount.
NAME          EXCHANGE
OBJSENSE
    MAX
ROWS
 N  WEALTH
 E  EUROS
 E  DOLLARS
 E  POUNDS
COLUMNS
    eur_usd   EUROS                1   DOLLARS           -1.1
    usd_eur   DOLLARS              1   EUROS             -0.9
    usd_gbp   DOLLARS              1   POUNDS            -0.8
    gbp_eur   POUNDS               1   EUROS            -1.15
    kept      EUROS                1   WEALTH               1
RHS
    PURSE     EUROS              100
ENDATA
