/* The stages again, for x86-64 with AVX-512. module.c asks the processor which to call. */

#include "system.h"

#if defined(__x86_64__)
#include <immintrin.h>
#define WIDE_VECTORS

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx512f,avx512vl,avx512dq,avx2,fma"))),        \
                             apply_to = function)
#else
#pragma GCC target("avx512f,avx512vl,avx512dq,avx2,fma")
#endif

#include "stages.h"

void snfp_climb_avx512(Job *job) {
    run_job(job);
}

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
