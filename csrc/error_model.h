/* A Kalman filter for the linear error model of Tresp and Briegel (1997), in whole steps:
 *
 *     error[t] = theta[0] * error[t-1] + theta[1] * error[t-2] + noise */
#ifndef GE_ERROR_MODEL_H
#define GE_ERROR_MODEL_H

typedef struct {
    double theta[2];
    double noise_sd_mgdl;
} ge_error_params;

typedef struct {
    double now_mgdl, before_mgdl;
    double now_variance, covariance, before_variance;
} ge_error_state;

void ge_error_predict(ge_error_state *state, const ge_error_params *params);
/* `sd_mgdl` must be above zero. */
void ge_error_update(ge_error_state *state, double measured_error_mgdl, double sd_mgdl);

#endif
