\Problem name: workshop
\ A furniture workshop's most profitable week, in the CPLEX LP format.
\ A column is the number of pieces made, or the hours of overtime. Money is in euros. The figures are invented.
Maximize
 profit: 45 chairs + 160 tables + 95 shelves + 210 desks - 38 overtime
   - 2400 \ the rent
Subject To
 timber:    0.02 chairs + 0.11 tables + 0.07 shelves + 0.13 desks <= 6.5 \ cubic metres
 sawing:    0.5 chairs + 1.5 tables + shelves + 2 desks <= 110 \ hours
 assembly:  1.5 chairs + 3 tables + 1.5 shelves + 5 desks - overtime <= 240
 finishing: 0.6 chairs + 2 tables + 0.8 shelves + 2.2 desks <= 130
\ Each table is sold with at least four chairs, and each desk with one.
 sets:      chairs - 4 tables - desks >= 0
Bounds
 tables >= 5 \ already ordered
 shelves <= 30
 2 <= desks <= 15
 overtime <= 40
End
