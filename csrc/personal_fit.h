/* A ridge regression, fitted as readings come, of how this person departs from a linear forecast for everyone.
 * Its corrections at 30, 60 and 120 minutes are inputs to the network. */
#ifndef GE_PERSONAL_FIT_H
#define GE_PERSONAL_FIT_H

#include <stdbool.h>

#define GE_FIT_INPUTS 24
#define GE_FIT_HORIZONS 3
#define GE_FIT_WAITING 40 /* more than two hours of samples */

typedef struct {
    float common[GE_FIT_HORIZONS][GE_FIT_INPUTS];
    float penalty[GE_FIT_INPUTS]; /* holds each personal weight towards zero */
} ge_fit_params;

/* A past moment that waits to learn what glucose did next. */
typedef struct {
    double time;
    float input[GE_FIT_INPUTS];
    float glucose_mgdl, change_mgdl[GE_FIT_HORIZONS];
    int horizons_seen;
} ge_fit_sample;

typedef struct {
    ge_fit_params params;
    ge_fit_sample waiting[GE_FIT_WAITING];
    int newest;
    double gram[GE_FIT_INPUTS][GE_FIT_INPUTS], moment[GE_FIT_HORIZONS][GE_FIT_INPUTS];
    double weight[GE_FIT_HORIZONS][GE_FIT_INPUTS];
    double unsolved_min;
} ge_personal_fit;

bool ge_personal_fit_init(ge_personal_fit *fit, const ge_fit_params *params);
/* Learn from the samples that this reading completes, then give the corrections for now. Times are minutes. */
void ge_personal_fit_step(ge_personal_fit *fit, double time, double glucose_mgdl, const float input[GE_FIT_INPUTS],
                          float correction_mgdl[GE_FIT_HORIZONS]);

#endif
