/* The compiled twin of snfp/_method, as one unit. It offers run_job.
 *
 * The Python states the method and gives its reasons. Each file in stages/ names the one that it
 * mirrors, lists what it offers, and includes the files that it uses. Read stages/workspace.c for
 * the data, then stages/climb.c and stages/loop.c. */

#pragma once

#include "stages/climb.c"
#include "stages/walk.c"

static void run_job(Job *job) {
    (job->luck.data ? walk : climb_all)(job);
}
