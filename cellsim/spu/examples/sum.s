# The sum of the numbers from 1 to 1000, sent to the PPE by mailbox.
#
#     cellsim run sum.s --window 14 --registers

        .equ    LAST, 1000
        .equ    EXIT, 0x2000            # stop codes 0x2000 to 0x20ff end a program

        .text
        .global _start
_start: il      $3, 0                   # the sum
        il      $4, LAST                # the next term

loop:   a       $3, $3, $4
        ai      $4, $4, -1
        brnz    $4, loop                # the SPU expects no branch to be taken, so this one costs a refill

report: wrch    $SPU_WrOutMbox, $3
        stop    EXIT
