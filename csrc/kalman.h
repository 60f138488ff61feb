/* Level and rate of glucose from noisy, irregular readings. The rate is a random walk that fades towards zero. */
#ifndef GE_KALMAN_H
#define GE_KALMAN_H

#include <stdbool.h>

typedef struct {
    double rate_fade_min;        /* time constant of the rate */
    double rate_sd_mgdl_per_min; /* long-run spread of the rate */
    double reading_sd_mgdl;
    double outlier_sds; /* a reading further than this from the prediction is marked */
} ge_kalman_params;

typedef struct {
    ge_kalman_params params;
    double level_mgdl, rate_mgdl_per_min;
    double level_variance, covariance, rate_variance;
    double innovation_mgdl; /* the last reading minus its prediction */
    bool started;
    bool outlier; /* the mark of the last reading */
} ge_kalman;

/* Each function that returns false has refused its input and left the state as it was. */
bool ge_kalman_init(ge_kalman *filter, const ge_kalman_params *params);
/* Let time pass. A missing measurement is a prediction with no update. */
bool ge_kalman_predict(ge_kalman *filter, double minutes);
/* `variance_scale` above 1 discounts a reading whose noise is shared with its neighbours. */
bool ge_kalman_update(ge_kalman *filter, double reading_mgdl, double variance_scale);
/* Predict and update as one step, which is refused or taken whole. */
bool ge_kalman_step(ge_kalman *filter, double minutes, double reading_mgdl, double variance_scale);

#endif
