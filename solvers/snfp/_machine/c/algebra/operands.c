/* How a product reads its left factor, and what it does with its result.
 *
 * Offers: Operand, PLAIN, ADJOINT, Mode, SUBTRACT, SET, ADD, entry_of. */

#pragma once

#include "../system.h"
#include "vectors.c"

/* An operand read entry by entry, so that it can be a matrix or its adjoint. */
typedef struct {
    const Complex *at; /* the first entry */
    Size row;          /* entries from one row to the next */
    Size column;       /* entries from one column to the next */
    double sign;       /* of the imaginary parts */
} Operand;
#define PLAIN(at, pitch) ((Operand){at, pitch, 1, 1})
#define ADJOINT(at, pitch) ((Operand){at, 1, pitch, -1})

/* What a product does to the matrix that receives it. */
enum Mode { SUBTRACT = -1, SET, ADD };

/* Row i, column j. */
INLINE Complex entry_of(Operand a, Size i, Size j) {
    const Complex value = a.at[i * a.row + j * a.column];
    return complex_of(creal(value), a.sign * cimag(value));
}
