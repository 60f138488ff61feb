/* The particle filter's vector loops. On x86 they are compiled twice, and one set is chosen at run time. */
#ifndef GE_PARTICLE_LOOPS_H
#define GE_PARTICLE_LOOPS_H

#include "particle.h"

/* Weights are integers, so that their sum does not depend on the order of adding. 500 of them fit in 2^30. */
#define GE_TOP_WEIGHT (1 << 21)

typedef struct {
    const char *name;
    void (*draw_normals)(uint32_t counter, float normal[GE_PARTICLE_SLOTS]);
    void (*step)(ge_particles *cloud, const float drivers[GE_DRIVERS], uint32_t counter);
    /* Returns the nearest particle's squared distance from the measurement, in standard deviations. */
    float (*weigh)(const ge_particles *cloud, float glucose_mgdl, float sd_mgdl, float steps_ago,
                   int32_t weight[GE_PARTICLE_SLOTS]);
    /* `offset`, from 0 to 1, places the comb of systematic resampling. */
    void (*resample)(ge_particles *cloud, const int32_t weight[GE_PARTICLE_SLOTS], float offset);
    float (*mean)(const ge_particles *cloud, float steps_ago);
} ge_particle_loops;

extern const ge_particle_loops ge_base_loops, ge_avx2_loops;

#endif
