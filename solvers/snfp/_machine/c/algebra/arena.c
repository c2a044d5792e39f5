/* Memory, taken in order from one block. A function that is passed an arena by value frees on
 * return all that it took; one that is passed a pointer leaves what it took to its caller.
 *
 * Offers: Arena, lose, TAKE, MATRIX. */

#pragma once

#include "../system.h"

typedef struct {
    char *next;      /* the first free byte */
    char *end;       /* one past the last */
    jmp_buf *escape; /* where `lose` lands */
} Arena;

/* Give the problem up, as LostPrecisionError does. The caller solves it again in NumPy. */
static _Noreturn void lose(Arena arena) {
    longjmp(*arena.escape, 1);
}

/* Room for `count` things of `each` bytes, not cleared. Loses the problem if the arena is full. */
INLINE void *take_bytes(Arena *arena, Size count, Size each) {
    Size bytes;
    if (__builtin_mul_overflow(count, each, &bytes) || bytes > arena->end - arena->next - 128) {
        lose(*arena);
    }
    char *block = arena->next;
    arena->next += (bytes + 63) / 64 * 64 + GUARD_BYTES;
    ASAN_POISON_MEMORY_REGION(block, arena->next - block);
    ASAN_UNPOISON_MEMORY_REGION(block, bytes);
    return block;
}

#define TAKE(arena, type, count) ((type *)take_bytes(arena, count, sizeof(type)))
#define MATRIX(arena, rows, columns)                                                               \
    ((Complex *)take_bytes(arena, rows, (columns) * sizeof(Complex)))
