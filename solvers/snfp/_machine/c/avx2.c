/* The stages again, for x86-64 with AVX2 and FMA. module.c asks the processor which to call. */

#include "system.h"

#if defined(__x86_64__)
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#include "stages.h"

void snfp_climb_avx2(Job *job) {
    run_job(job);
}

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
