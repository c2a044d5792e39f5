/* The stages, for any processor. */

#include "system.h"

#include "stages.h"

void snfp_climb_portable(Job *job) {
    climb_all(job);
}
