#include "error_model.h"

void ge_error_predict(ge_error_state *state, const ge_error_params *params) {
    const double first = params->theta[0], second = params->theta[1];
    /* x = F x and P = F P F' + Q, with F = [first second; 1 0] */
    const double with_now = first * state->now_variance + second * state->covariance;
    const double with_before = first * state->covariance + second * state->before_variance;
    *state = (ge_error_state){
        .now_mgdl = first * state->now_mgdl + second * state->before_mgdl,
        .before_mgdl = state->now_mgdl,
        .now_variance = first * with_now + second * with_before + params->noise_sd_mgdl * params->noise_sd_mgdl,
        .covariance = with_now,
        .before_variance = state->now_variance};
}

void ge_error_update(ge_error_state *state, double measured_error_mgdl, double sd_mgdl) {
    /* K = P H' / (H P H' + R) */
    const double total = state->now_variance + sd_mgdl * sd_mgdl, innovation = measured_error_mgdl - state->now_mgdl;
    const double now_gain = state->now_variance / total, before_gain = state->covariance / total;
    state->now_mgdl += now_gain * innovation;
    state->before_mgdl += before_gain * innovation;
    /* P = (I - K H) P */
    state->before_variance -= before_gain * state->covariance;
    state->covariance *= 1 - now_gain;
    state->now_variance *= 1 - now_gain;
}
