/* The stages, for any processor. */

#include "system.h"

#include "stages.h"

void snfp_climb_portable(Job *job) {
    run_job(job);
}
