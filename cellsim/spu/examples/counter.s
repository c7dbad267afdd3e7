# Each SPE adds 1 to a shared counter 100 times, and reports the last value that it wrote. The largest report
# is the total, however the SPEs' turns have fallen.
#
#     cellsim run counter.s --spes 4
#
# $5 holds the 64-bit address of the counter, which starts a line of a volatile buffer.

        .equ    GETLLAR, 0xd0           # get a line and reserve it
        .equ    PUTLLC, 0xb4            # put it, unless another unit has written it meanwhile

        .macro  atomic command          # leaves the command's status in $11
        wrch    $MFC_LSA, $8
        wrch    $MFC_EAH, $5
        wrch    $MFC_EAL, $9
        il      $11, \command
        wrch    $MFC_Cmd, $11
        rdch    $11, $MFC_RdAtomicStat
        .endm

        .text
        .global _start
_start: ila     $8, line
        rotqbyi $9, $5, 4               # the low half of the address
        il      $10, 100
        il      $12, 1
        shlqbyi $12, $12, 12            # 1 in the first word, and 0 in the others

add:    atomic  GETLLAR
        lqa     $3, line
        a       $3, $3, $12
        stqa    $3, line
        atomic  PUTLLC
        brnz    $11, add                # the reservation was lost, so try again
        ai      $10, $10, -1
        brnz    $10, add

report: wrch    $SPU_WrOutMbox, $3
        stop    0x2000

        .section .bss
        .balign 128
line:   .space  128
