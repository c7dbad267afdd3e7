# Two loops of the same instructions. The SPU issues two in one cycle only if the first is for the even pipe
# and lies on a multiple of 8 bytes, and the second is for the odd pipe. The table by phase shows what that
# is worth.
#
#     cellsim run dual_issue.s --window 44

        .equ    PASSES, 1000

        .macro  even register           # arithmetic goes to the even pipe
        ai      \register, \register, 1
        .endm

        .macro  odd register            # shuffles, loads, stores and branches go to the odd pipe
        rotqbyi \register, \register, 4
        .endm

        .text
        .global _start
_start: il      $3, PASSES
        hbrr    1f, paired              # a hint: the branch at 1f will go to `paired`

        .balign 8
paired: ai      $3, $3, -1
        .irp    n, 0, 1, 2, 3, 4, 5
        odd     $2\n
        even    $1\n
        .endr
1:      brnz    $3, paired

between:
        il      $3, PASSES
        hbrr    1f, unpaired

        .balign 8
        nop                             # this moves each instruction into the other pipe's slot
unpaired:
        ai      $3, $3, -1
        .irp    n, 0, 1, 2, 3, 4, 5
        odd     $2\n
        even    $1\n
        .endr
1:      brnz    $3, unpaired

done:   stop    0x2000
