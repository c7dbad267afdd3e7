# y = a * x + y in single precision, double-buffered: while one block is computed, the MFC writes the last
# block back and fetches the next.
#
#     cellsim run saxpy.s --arguments "2.0 x y 65536"
#
# $3 holds a, $4 and $5 the 64-bit addresses of x and y, and $6 their length, a multiple of 1024.
# Neither vector may cross a multiple of 4 GiB.

        .equ    BLOCK, 4096             # the bytes of x, and of y, in a block
        .equ    GET, 0x40
        .equ    GETF, 0x42              # a get with a fence, which follows the earlier commands of its tag
        .equ    PUT, 0x20
        .equ    ALL, 2                  # ask for the tag status when all tags in the mask are done

        # Names for the registers. The arguments come first.
        a = 3; x_high = 4; y_high = 5; blocks = 6
        x_low = 7; y_low = 8; y_back = 9        # where the next get of each, and the next put, go
        buffer = 10; tag = 11                   # the buffer in use, which holds x and then y, and its tag
        size = 12; local = 13; scratch = 14; at = 15; left = 16; y_at = 17; swap = 18

        .macro  dma command, high, low  # move a block, and advance its effective address
        wrch    $MFC_LSA, local
        wrch    $MFC_EAH, \high
        wrch    $MFC_EAL, \low
        wrch    $MFC_Size, size
        wrch    $MFC_TagID, tag
        il      scratch, \command
        wrch    $MFC_Cmd, scratch
        a       \low, \low, size
        .endm

        .macro  fetch_block
        a       local, buffer, size
        dma     GETF, y_high, y_low     # the fence keeps it from overwriting a y that is still being put
        lr      local, buffer
        dma     GET, x_high, x_low
        .endm

        .macro  swap_buffers
        xor     buffer, buffer, swap
        xori    tag, tag, 1
        .endm

        .macro  wait_for mask
        wrch    $MFC_WrTagMask, \mask
        il      scratch, ALL
        wrch    $MFC_WrTagUpdate, scratch
        rdch    scratch, $MFC_RdTagStat
        .endm

        .text
        .global _start
_start: ila     scratch, 0x10203
        shufb   a, a, a, scratch        # copy a to all four lanes
        rotqbyi x_low, x_high, 4
        rotqbyi y_low, y_high, 4
        lr      y_back, y_low
        rotmi   blocks, blocks, -10
        il      size, BLOCK
        il      tag, 0
        ila     buffer, buffer0
        ila     swap, buffer1
        xor     swap, swap, buffer
        brz     blocks, done
        fetch_block

next:   ai      blocks, blocks, -1
        brz     blocks, wait
        swap_buffers
        fetch_block
        swap_buffers

wait:   il      scratch, 1
        shl     scratch, scratch, tag
        wait_for scratch
        lr      at, buffer
        a       y_at, buffer, size
        il      left, BLOCK / 128
        hbrr    1f, compute

        # Eight quadwords a pass: enough to hide the 6 cycles of a load and the 6 of a multiply-add.
        .balign 8
compute:
        .irp    n, 0, 1, 2, 3, 4, 5, 6, 7
        lqd     $2\n, 16*\n(at)
        lqd     $3\n, 16*\n(y_at)
        .endr
        .irp    n, 0, 1, 2, 3, 4, 5
        fma     $3\n, a, $2\n, $3\n
        .endr
        fma     $36, a, $26, $36        # from here on, each even instruction pairs with a store
        stqd    $30, 0(y_at)
        fma     $37, a, $27, $37
        stqd    $31, 16(y_at)
        ai      left, left, -1
        stqd    $32, 32(y_at)
        ai      at, at, 128
        .irp    n, 3, 4, 5, 6, 7
        stqd    $3\n, 16*\n(y_at)
        .endr
        ai      y_at, y_at, 128
1:      brnz    left, compute

store:  a       local, buffer, size
        dma     PUT, y_high, y_back
        swap_buffers
        brnz    blocks, next

drain:  il      scratch, 0b11
        wait_for scratch
done:   stop    0x2000

        .section .bss
        .balign 128
buffer0: .space 2 * BLOCK
buffer1: .space 2 * BLOCK
