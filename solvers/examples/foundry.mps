* A foundry's cheapest charge for one 10-tonne melt of grey cast iron.
*
* A column is the kilograms of one material put into the furnace; its cost is in euros a kilogram.
* An element's row adds up the kilograms of it in the melt, so 100 kg is 1%. The figures are invented.
NAME          FOUNDRY
ROWS
 N  COST
* The melt weighs exactly 10,000 kg, after what each material loses as slag.
 E  WEIGHT
* The grade. Rows with a range have both a least and a greatest amount.
 G  CARBON
 G  SILICON
 G  MANGAN
 G  COPPER
 G  SULPHUR
 L  PHOSPHOR
 L  CHROMIUM
* The carbon equivalent, C + (Si + P) / 3, sets the strength. It is held at 3.95%.
 E  CARBEQ
* Loose borings may be at most a quarter of the steel and cast scrap that weighs them down.
 L  LOOSE
* The crane can bring 7,000 kg from the scrap yard in the time of one melt.
 L  CRANE
COLUMNS
    pig_iron  COST              0.52   WEIGHT            0.99
    pig_iron  CARBON           0.042   SILICON          0.012
    pig_iron  MANGAN           0.004   SULPHUR         0.0002
    pig_iron  PHOSPHOR        0.0006   CARBEQ          0.0462
    steel     COST              0.36   WEIGHT            0.98
    steel     CARBON           0.002   SILICON         0.0025
    steel     MANGAN           0.006   COPPER           0.002
    steel     SULPHUR         0.0003   PHOSPHOR        0.0002
    steel     CHROMIUM        0.0015   CARBEQ          0.0029
    steel     LOOSE            -0.25   CRANE                1
    castings  COST              0.33   WEIGHT            0.97
    castings  CARBON           0.032   SILICON          0.021
    castings  MANGAN           0.006   COPPER           0.002
    castings  SULPHUR         0.0012   PHOSPHOR         0.003
    castings  CHROMIUM         0.002   CARBEQ            0.04
    castings  LOOSE            -0.25   CRANE                1
    borings   COST              0.24   WEIGHT            0.92
    borings   CARBON            0.03   SILICON          0.018
    borings   MANGAN           0.006   COPPER           0.003
    borings   SULPHUR         0.0014   PHOSPHOR        0.0015
    borings   CHROMIUM        0.0015   CARBEQ          0.0365
    borings   LOOSE                1   CRANE                1
    returns   COST               0.2   WEIGHT            0.98
    returns   CARBON           0.033   SILICON          0.019
    returns   MANGAN           0.007   COPPER           0.005
    returns   SULPHUR         0.0009   PHOSPHOR        0.0008
    returns   CHROMIUM        0.0012   CARBEQ          0.0396
    graphite  COST               1.1   WEIGHT             0.9
    graphite  CARBON            0.89   SULPHUR         0.0005
    graphite  CARBEQ            0.89
    coke      COST              0.65   WEIGHT             0.8
    coke      CARBON            0.78   SULPHUR          0.015
    coke      CARBEQ            0.78
    ferro_si  COST               1.7   WEIGHT            0.95
    ferro_si  SILICON           0.72   CARBEQ            0.24
    carbide   COST              1.55   WEIGHT            0.88
    carbide   CARBON            0.27   SILICON            0.6
    carbide   CARBEQ            0.47
    ferro_mn  COST               1.4   WEIGHT            0.95
    ferro_mn  CARBON           0.065   MANGAN            0.72
    ferro_mn  PHOSPHOR         0.003   CARBEQ           0.066
    copper    COST               8.5   WEIGHT               1
    copper    COPPER            0.99
RHS
    GRADE     WEIGHT           10000   CARBON             320
    GRADE     SILICON            180   MANGAN              60
    GRADE     COPPER              40   SULPHUR              5
    GRADE     PHOSPHOR            12   CHROMIUM            15
    GRADE     CARBEQ             395   CRANE             7000
RANGES
    GRADE     CARBON              20   SILICON             40
    GRADE     MANGAN              20   COPPER              20
    GRADE     SULPHUR              4
BOUNDS
* Some pig iron starts the melt. The foundry's own returns, and the carbide, are limited by the stock.
 LO STOCK     pig_iron           500
 UP STOCK     returns           2500
 UP STOCK     carbide             60
ENDATA
