#include "kalman.h"

#include <math.h>

/* Beyond these, squares could overflow. */
#define MAX_READING 1e9
#define MAX_MINUTES 1e12

static bool is_positive(double value) { return value > 1e-9 && value < 1e9; }

static bool is_measurement(double reading_mgdl, double variance_scale) {
    return fabs(reading_mgdl) < MAX_READING && is_positive(variance_scale);
}

bool ge_kalman_init(ge_kalman *filter, const ge_kalman_params *params) {
    if (!is_positive(params->rate_fade_min) || !is_positive(params->rate_sd_mgdl_per_min) ||
        !is_positive(params->reading_sd_mgdl) || !is_positive(params->outlier_sds))
        return false;
    *filter = (ge_kalman){.params = *params};
    return true;
}

bool ge_kalman_predict(ge_kalman *filter, double minutes) {
    if (!(minutes >= 0 && minutes < MAX_MINUTES)) return false;
    if (!filter->started) return true;
    const double tau = filter->params.rate_fade_min;
    const double spread = filter->params.rate_sd_mgdl_per_min * filter->params.rate_sd_mgdl_per_min;
    const double faded = -expm1(-minutes / tau);
    /* F = [1 reach; 0 kept] */
    const double kept = 1 - faded, reach = tau * faded;
    filter->level_mgdl += reach * filter->rate_mgdl_per_min;
    filter->rate_mgdl_per_min *= kept;
    /* P = F P F' + Q, with Q the exact noise of an integrated Ornstein-Uhlenbeck process over this step. */
    const double carried = filter->covariance + reach * filter->rate_variance;
    filter->level_variance += reach * (filter->covariance + carried) +
                              spread * tau * fmax(2 * (minutes - reach) - reach * faded, 0);
    filter->covariance = kept * carried + spread * reach * faded;
    filter->rate_variance = kept * kept * filter->rate_variance + spread * faded * (1 + kept);
    return true;
}

static void start(ge_kalman *filter, double reading_mgdl, double noise) {
    filter->level_mgdl = reading_mgdl;
    filter->level_variance = noise;
    filter->rate_variance = filter->params.rate_sd_mgdl_per_min * filter->params.rate_sd_mgdl_per_min;
    filter->started = true;
}

bool ge_kalman_update(ge_kalman *filter, double reading_mgdl, double variance_scale) {
    if (!is_measurement(reading_mgdl, variance_scale)) return false;
    double noise = variance_scale * filter->params.reading_sd_mgdl * filter->params.reading_sd_mgdl;
    if (!filter->started) {
        start(filter, reading_mgdl, noise);
        return true;
    }
    const double innovation = reading_mgdl - filter->level_mgdl;
    const double gate = filter->params.outlier_sds * filter->params.outlier_sds;
    const double excess = innovation * innovation / (gate * (filter->level_variance + noise));
    const bool outlier = excess > 1;
    /* Only a lone jump upwards is doubted. A fall is always believed, and so is a second surprise in a row. */
    if (outlier && innovation > 0 && !filter->outlier) noise += (excess - 1) * (filter->level_variance + noise);
    filter->outlier = outlier;
    filter->innovation_mgdl = innovation;

    /* K = P H' / (H P H' + R) */
    const double level_gain = filter->level_variance / (filter->level_variance + noise);
    const double rate_gain = filter->covariance / (filter->level_variance + noise);
    filter->level_mgdl += level_gain * innovation;
    filter->rate_mgdl_per_min += rate_gain * innovation;
    /* Joseph form, P = (I - K H) P (I - K H)' + K R K', which rounding cannot make indefinite. */
    const double kept = 1 - level_gain;
    const double remaining = filter->covariance - rate_gain * filter->level_variance;
    filter->rate_variance += rate_gain * (rate_gain * noise - remaining - filter->covariance);
    filter->covariance = kept * remaining + level_gain * rate_gain * noise;
    filter->level_variance = kept * kept * filter->level_variance + level_gain * level_gain * noise;
    return true;
}

bool ge_kalman_step(ge_kalman *filter, double minutes, double reading_mgdl, double variance_scale) {
    return is_measurement(reading_mgdl, variance_scale) && ge_kalman_predict(filter, minutes) &&
           ge_kalman_update(filter, reading_mgdl, variance_scale);
}
