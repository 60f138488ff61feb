/* A bootstrap particle filter over the neuro-compartment model (Briegel and Tresp, 2002), in 5-minute steps:
 *
 *     change[t] = linear(u) + sum over j of output[j] * tanh(hidden[j](u)) + noise
 *     level[t]  = level[t-1] + change[t]
 *
 * with u = (level[t-1], change[t-1], insulin, food, exercise, usual level, 1). */
#ifndef GE_PARTICLE_H
#define GE_PARTICLE_H

#include <stdbool.h>
#include <stdint.h>

#define GE_PARTICLES 500
#define GE_PARTICLE_SLOTS 504 /* whole vectors; the spare slots carry no weight */
#define GE_HIDDEN_UNITS 3
#define GE_DRIVERS 4
#define GE_UNIT_WEIGHTS (2 + GE_DRIVERS + 1)
#define GE_STEP_MIN 5.0
#define GE_LOWEST_MGDL 20.0f
#define GE_HIGHEST_MGDL 600.0f

typedef struct {
    float linear[GE_UNIT_WEIGHTS];
    float hidden[GE_HIDDEN_UNITS][GE_UNIT_WEIGHTS];
    float output[GE_HIDDEN_UNITS];
    float noise_sd_mgdl, noise_sd_share; /* the noise of a step is sd + share * level */
    float start_change_sd_mgdl;
    int tail_order; /* the likelihood is Student's t with 2^(order + 1) - 1 degrees of freedom */
} ge_particle_params;

typedef struct {
    ge_particle_params params;
    uint64_t random_state;
    float level_mgdl[GE_PARTICLE_SLOTS];
    float change_mgdl[GE_PARTICLE_SLOTS];
    int steps_unmeasured;
    bool lost; /* every particle was far from the last measurement */
} ge_particles;

/* Each function that returns false has refused its input and left the state as it was. */
bool ge_particles_init(ge_particles *cloud, const ge_particle_params *params, uint64_t seed);
/* Draw all particles afresh around a level. */
bool ge_particles_start(ge_particles *cloud, float level_mgdl, float sd_mgdl);
/* `drivers` holds insulin, food, exercise and the usual level. */
bool ge_particles_step(ge_particles *cloud, const float drivers[GE_DRIVERS]);
/* Weigh and resample by a measurement taken `steps_ago` (a fraction of a step) before the particles' time. */
bool ge_particles_measure(ge_particles *cloud, float glucose_mgdl, float sd_mgdl, float steps_ago);
float ge_particles_mean(const ge_particles *cloud, float steps_ago);
void ge_particles_levels(const ge_particles *cloud, float steps_ago, float level_mgdl[GE_PARTICLES]);
/* The instruction set that the loops run on. */
const char *ge_vector_path(void);

#endif
