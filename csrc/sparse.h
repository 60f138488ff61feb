/* Runs one person's model from `edge-train state-space`: learned responses, then a Kalman or a particle filter. */
#ifndef GE_SPARSE_H
#define GE_SPARSE_H

#include "error_model.h"
#include "particle.h"
#include "response.h"

/* Long and fast insulin; fast, medium and slow carbs; regular and intense exercise. */
#define GE_SPARSE_INPUTS 7

typedef enum {
    GE_FREE_RUNNING,   /* the net runs on its own output, and the Kalman filter tracks its error */
    GE_TEACHER_FORCED, /* a measurement replaces the net's output; the error model only predicts */
    GE_NET_PARTICLES,
    GE_COMPARTMENT_PARTICLES,
    GE_SPARSE_FILTERS
} ge_sparse_filter;

typedef struct {
    int filter;
    double step_min, peak_min[GE_SPARSE_INPUTS], gain[GE_SPARSE_INPUTS];
    double start_mgdl, start_sd_mgdl, reading_sd_mgdl;
    ge_particle_params net; /* for the compartment model it holds only the noise */
    ge_error_params error;
    /* With G the level, and I, F and E the summed insulin, food and exercise, a step adds
     *     c1 F + max(0, c2 (exp(-c3 I) - c4 G)) - c5 I (G + c6) - c7 sqrt(G) - c8 G^3 - c9 E,
     * the cubic term only above the renal threshold (Briegel and Tresp, 2002). */
    double compartment[9], renal_threshold_mgdl;
} ge_sparse_params;

typedef struct {
    ge_sparse_params params;
    ge_response response[GE_SPARSE_INPUTS];
    double net_mgdl, net_before_mgdl;
    ge_error_state error;
    ge_particles particles;
} ge_sparse;

/* Each function that returns false has refused its input and left the state as it was. */
bool ge_sparse_init(ge_sparse *model, const ge_sparse_params *params, uint64_t seed);
bool ge_sparse_add(ge_sparse *model, int input, double amount);
void ge_sparse_step(ge_sparse *model);
bool ge_sparse_measure(ge_sparse *model, double glucose_mgdl);
double ge_sparse_mean_mgdl(const ge_sparse *model);
/* Of glucose itself, without the meter's error. */
double ge_sparse_sd_mgdl(const ge_sparse *model);

#endif
