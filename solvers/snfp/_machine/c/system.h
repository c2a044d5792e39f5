/* Everything that must be declared before avx2.c turns on its instructions. Needs GCC or Clang.
 * It offers the C library, job.h, the sanitizer's marks, INLINE and TINY. */

#pragma once

#include <float.h>
#include <math.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "job.h"

#if defined(__has_feature)
#if __has_feature(address_sanitizer)
#define __SANITIZE_ADDRESS__ 1
#endif
#endif
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define GUARD_BYTES 64
#else
#define ASAN_POISON_MEMORY_REGION(at, bytes) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(at, bytes) ((void)0)
#define GUARD_BYTES 0
#endif

#define INLINE static inline __attribute__((always_inline))
#define TINY 1e-150 /* as good as 0, and safe to square or divide by */
