"""The host code that computes the flags word of a call. All kernels share it, so it adds nothing to theirs.

It reads the call's argument block with the help of a table, which has a `Column` of words for each array.
Most calls have the arrays of the call before, so it remembers those and their flags.
"""

import functools
from collections.abc import Callable
from enum import IntEnum

import llvmlite.binding as llvm
from llvmlite import ir

from cellsim.kernels.host.state import Word
from cellsim.kernels.language.flags import can_work_in_place, overlap_bit, unaligned_bit
from cellsim.kernels.language.tree import ArrayParameter, Program
from cellsim.native import jit
from cellsim.native.jit import WORD

SIGNATURE = ir.FunctionType(WORD, [WORD.as_pointer(), WORD.as_pointer(), WORD.as_pointer(), WORD, WORD, WORD])
"""The function takes the argument block, the meter's state, the table, the number of arrays, the position in
the block after the last array, and the position in the state of the block that it remembers."""


class Column(IntEnum):
    """The words of an array's entry in the table. The arrays that the kernel stores to come first."""

    POSITION = 0
    """Where the array's address is in the argument block."""
    IS_MATRIX = 1
    ELEMENT_BYTES = 2
    UNALIGNED_BIT = 3
    OVERLAP_BIT = 4
    """This is 0 for an array that the kernel only loads from."""
    IN_PLACE_SIZE = 5
    """The bytes of an element if the kernel can work in place, and otherwise 0."""


def table_of(
    program: Program, positions: dict[ArrayParameter, int], written: set[ArrayParameter]
) -> list[int]:
    """The table for a kernel, given where each array is in its argument block."""
    in_place = len(program.arrays) > 1 and can_work_in_place(program)
    return [
        word
        for array in sorted(program.arrays, key=lambda array: array not in written)
        for word in (
            positions[array],
            int(array.dimensions == 2),
            array.size,
            unaligned_bit(program, array),
            overlap_bit(program, array) if array in written else 0,
            array.size if in_place else 0,
        )
    ]


_ENTRY = f"[{len(Column)} x i64]"
# An extent is an array rounded out to quadwords: its start, its end, its first row's end and its stride.
# An array of one row has the stride 0, and an empty one starts and ends at 0.
_CODE = f"""
declare i64 @llvm.abs.i64(i64, i1)
declare i64 @llvm.smin.i64(i64, i64)
declare i64 @llvm.smax.i64(i64, i64)

define i64 @column({_ENTRY}* %table, i64 %array, i64 %column) alwaysinline {{
    %place = getelementptr {_ENTRY}, {_ENTRY}* %table, i64 %array, i64 %column
    %word = load i64, i64* %place
    ret i64 %word
}}

define i64 @word(i64* %block, i64 %position, i64 %offset) alwaysinline {{
    %number = add i64 %position, %offset
    %place = getelementptr i64, i64* %block, i64 %number
    %word = load i64, i64* %place
    ret i64 %word
}}

define i64 @round_up(i64 %start, i64 %bytes) alwaysinline {{
    %end = add i64 %start, %bytes
    %beyond = add i64 %end, 15
    %rounded = and i64 %beyond, -16
    ret i64 %rounded
}}

; Store an array's extent, and give its flag if it is not aligned.
define i64 @measure(i64* %block, {_ENTRY}* %table, i64 %array, i64 %low, <4 x i64>* %extent) alwaysinline {{
    %position = call i64 @column({_ENTRY}* %table, i64 %array, i64 {Column.POSITION})
    %matrix = call i64 @column({_ENTRY}* %table, i64 %array, i64 {Column.IS_MATRIX})
    %size = call i64 @column({_ENTRY}* %table, i64 %array, i64 {Column.ELEMENT_BYTES})
    %bit = call i64 @column({_ENTRY}* %table, i64 %array, i64 {Column.UNALIGNED_BIT})
    %address = call i64 @word(i64* %block, i64 %position, i64 0)
    %length = call i64 @word(i64* %block, i64 %position, i64 1)
    %columns_at = add i64 %matrix, 1
    %columns = call i64 @word(i64* %block, i64 %position, i64 %columns_at)
    %stride_at = mul i64 %matrix, 3
    %given_stride = call i64 @word(i64* %block, i64 %position, i64 %stride_at)
    %is_matrix = icmp ne i64 %matrix, 0
    %rows = select i1 %is_matrix, i64 %length, i64 1
    %has_rows = icmp sgt i64 %rows, 1
    %signed_stride = select i1 %has_rows, i64 %given_stride, i64 0
    %stride = call i64 @llvm.abs.i64(i64 %signed_stride, i1 false)
    %steps = sub i64 %rows, 1
    %distance = mul i64 %steps, %signed_stride
    %last_row = add i64 %address, %distance
    %lowest = call i64 @llvm.smin.i64(i64 %address, i64 %last_row)
    %highest = call i64 @llvm.smax.i64(i64 %address, i64 %last_row)
    %width = mul i64 %columns, %size
    %start = and i64 %lowest, -16
    %end = call i64 @round_up(i64 %highest, i64 %width)
    %row_end = call i64 @round_up(i64 %lowest, i64 %width)
    %with_start = insertelement <4 x i64> undef, i64 %start, i32 0
    %with_end = insertelement <4 x i64> %with_start, i64 %end, i32 1
    %with_row_end = insertelement <4 x i64> %with_end, i64 %row_end, i32 2
    %whole = insertelement <4 x i64> %with_row_end, i64 %stride, i32 3
    %bytes = mul i64 %rows, %width
    %is_empty = icmp eq i64 %bytes, 0
    %stored = select i1 %is_empty, <4 x i64> zeroinitializer, <4 x i64> %whole
    store <4 x i64> %stored, <4 x i64>* %extent, align 8
    %both = or i64 %address, %stride
    %misalignment = and i64 %both, %low
    %is_unaligned = icmp ne i64 %misalignment, 0
    %flag = select i1 %is_unaligned, i64 %bit, i64 0
    ret i64 %flag
}}

; Whether two extents share a quadword. Windows with one stride do not if their columns are apart.
define i1 @share(i64* %a, i64* %b) alwaysinline {{
start:
    %a_start = call i64 @word(i64* %a, i64 0, i64 0)
    %a_end = call i64 @word(i64* %a, i64 0, i64 1)
    %b_start = call i64 @word(i64* %b, i64 0, i64 0)
    %b_end = call i64 @word(i64* %b, i64 0, i64 1)
    %later_start = call i64 @llvm.smax.i64(i64 %a_start, i64 %b_start)
    %earlier_end = call i64 @llvm.smin.i64(i64 %a_end, i64 %b_end)
    %meet = icmp slt i64 %later_start, %earlier_end
    br i1 %meet, label %strides, label %apart, !prof !{{!"branch_weights", i32 1, i32 100}}
strides:
    %a_stride = call i64 @word(i64* %a, i64 0, i64 3)
    %b_stride = call i64 @word(i64* %b, i64 0, i64 3)
    %stride = call i64 @llvm.smax.i64(i64 %a_stride, i64 %b_stride)
    %smaller = call i64 @llvm.smin.i64(i64 %a_stride, i64 %b_stride)
    %is_same = icmp eq i64 %smaller, %stride
    %is_one_row = icmp eq i64 %smaller, 0
    %agree = or i1 %is_same, %is_one_row
    %odd_bytes = and i64 %stride, 15
    %is_whole = icmp eq i64 %odd_bytes, 0
    %is_positive = icmp sgt i64 %stride, 0
    %repeats = and i1 %is_whole, %is_positive
    %are_windows = and i1 %agree, %repeats
    br i1 %are_windows, label %columns, label %together
columns:
    %a_row_end = call i64 @word(i64* %a, i64 0, i64 2)
    %b_row_end = call i64 @word(i64* %b, i64 0, i64 2)
    %a_width = sub i64 %a_row_end, %a_start
    %b_width = sub i64 %b_row_end, %b_start
    %distance = sub i64 %b_start, %a_start
    %remainder = srem i64 %distance, %stride
    %raised = add i64 %remainder, %stride
    %b_column = urem i64 %raised, %stride
    %b_column_end = add i64 %b_column, %b_width
    %starts_inside = icmp slt i64 %b_column, %a_width
    %wraps = icmp sgt i64 %b_column_end, %stride
    %shares = or i1 %starts_inside, %wraps
    ret i1 %shares
together:
    ret i1 true
apart:
    ret i1 false
}}

; The address of an array, its stride or 0, and its `IN_PLACE_SIZE`.
define <4 x i64> @identity(i64* %block, {_ENTRY}* %table, i64 %array) alwaysinline {{
    %position = call i64 @column({_ENTRY}* %table, i64 %array, i64 {Column.POSITION})
    %matrix = call i64 @column({_ENTRY}* %table, i64 %array, i64 {Column.IS_MATRIX})
    %size = call i64 @column({_ENTRY}* %table, i64 %array, i64 {Column.IN_PLACE_SIZE})
    %address = call i64 @word(i64* %block, i64 %position, i64 0)
    %stride_at = mul i64 %matrix, 3
    %given_stride = call i64 @word(i64* %block, i64 %position, i64 %stride_at)
    %stride = mul i64 %given_stride, %matrix
    %with_address = insertelement <4 x i64> zeroinitializer, i64 %address, i32 0
    %with_stride = insertelement <4 x i64> %with_address, i64 %stride, i32 1
    %whole = insertelement <4 x i64> %with_stride, i64 %size, i32 2
    ret <4 x i64> %whole
}}

; Whether two arguments are one array, on which the kernel can work in place.
define i1 @in_place(i64* %block, {_ENTRY}* %table, i64 %a, i64 %b) alwaysinline {{
    %first = call <4 x i64> @identity(i64* %block, {_ENTRY}* %table, i64 %a)
    %second = call <4 x i64> @identity(i64* %block, {_ENTRY}* %table, i64 %b)
    %words_agree = icmp eq <4 x i64> %first, %second
    %mask = bitcast <4 x i1> %words_agree to i4
    %is_same = icmp eq i4 %mask, -1
    %size = extractelement <4 x i64> %first, i32 2
    %is_allowed = icmp ne i64 %size, 0
    %result = and i1 %is_same, %is_allowed
    ret i1 %result
}}

; Each array is compared with those before it that the kernel stores to.
define i64 @flags(i64* %block, {_ENTRY}* %table, i64 %arrays, i64 %low) noinline {{
start:
    %extents = alloca <4 x i64>, i64 %arrays, align 8
    br label %next_array
next_array:
    %array = phi i64 [0, %start], [%following, %array_done]
    %before = phi i64 [0, %start], [%found, %array_done]
    %extent = getelementptr <4 x i64>, <4 x i64>* %extents, i64 %array
    %words = bitcast <4 x i64>* %extent to i64*
    %unaligned = call i64 @measure(i64* %block, {_ENTRY}* %table, i64 %array, i64 %low, <4 x i64>* %extent)
    %measured = or i64 %before, %unaligned
    %bit = call i64 @column({_ENTRY}* %table, i64 %array, i64 {Column.OVERLAP_BIT})
    br label %next_pair
next_pair:
    %other = phi i64 [0, %next_array], [%next_other, %pair]
    %found = phi i64 [%measured, %next_array], [%more, %pair]
    %other_bit = call i64 @column({_ENTRY}* %table, i64 %other, i64 {Column.OVERLAP_BIT})
    %is_stored_to = icmp ne i64 %other_bit, 0
    %is_before = icmp ult i64 %other, %array
    %is_pair = and i1 %is_stored_to, %is_before
    br i1 %is_pair, label %pair, label %array_done
pair:
    %other_extent = getelementptr <4 x i64>, <4 x i64>* %extents, i64 %other
    %other_words = bitcast <4 x i64>* %other_extent to i64*
    %meets = call i1 @share(i64* %words, i64* %other_words)
    %is_harmless = call i1 @in_place(i64* %block, {_ENTRY}* %table, i64 %array, i64 %other)
    %shares = select i1 %is_harmless, i1 false, i1 %meets
    %bits = or i64 %bit, %other_bit
    %new = select i1 %shares, i64 %bits, i64 0
    %more = or i64 %found, %new
    %next_other = add i64 %other, 1
    br label %next_pair
array_done:
    %following = add i64 %array, 1
    %is_last = icmp eq i64 %following, %arrays
    br i1 %is_last, label %done, label %next_array
done:
    ret i64 %found
}}

; The flags that the state remembers, unless the words of the arrays have changed.
define i64 @find(i64* %block, i64* %state, {_ENTRY}* %table, i64 %arrays, i64 %end, i64 %memory) {{
start:
    %remembered = getelementptr i64, i64* %state, i64 %memory
    %flags_word = getelementptr i64, i64* %state, i64 {Word.FLAGS}
    br label %compare
compare:
    %position = phi i64 [1, %start], [%next, %compare]
    %differences = phi i64 [0, %start], [%more, %compare]
    %word = call i64 @word(i64* %block, i64 %position, i64 0)
    %place = getelementptr i64, i64* %remembered, i64 %position
    %old = load i64, i64* %place
    store i64 %word, i64* %place
    %difference = xor i64 %word, %old
    %more = or i64 %differences, %difference
    %next = add i64 %position, 1
    %is_last = icmp eq i64 %next, %end
    br i1 %is_last, label %compared, label %compare
compared:
    %is_same = icmp eq i64 %more, 0
    br i1 %is_same, label %done, label %compute
compute:
    %low = call i64 @word(i64* %state, i64 {Word.MISALIGNMENT}, i64 0)
    %new = call i64 @flags(i64* %block, {_ENTRY}* %table, i64 %arrays, i64 %low)
    store i64 %new, i64* %flags_word
    br label %done
done:
    %result = load i64, i64* %flags_word
    ret i64 %result
}}

define i64 @{jit.ENTRY}() {{
    ret i64 ptrtoint (i64 (i64*, i64*, {_ENTRY}*, i64, i64, i64)* @find to i64)
}}
"""


@functools.cache
def _loaded() -> Callable[[], int]:
    """A function that gives the address of the code, and keeps the code alive."""
    return jit.load("the flags of a call", _CODE, [], lambda: llvm.parse_assembly(_CODE))


def function_address() -> int:
    """The address of the function that computes the flags word."""
    return _loaded()()
