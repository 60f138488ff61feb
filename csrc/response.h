/* How a dose, a meal or exercise acts over time.
 *
 * An amount u given z minutes ago has the activity u * k^3 z^2 exp(-k z) / 2, which peaks at z = 2 / k. That kernel
 * is three equal first-order compartments in series, so three numbers hold the convolution with all past inputs. */
#ifndef GE_RESPONSE_H
#define GE_RESPONSE_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    double rate_per_min;
    double stage[3];
} ge_response;

/* Each function that returns false has refused its input and left the state as it was. */
bool ge_response_init(ge_response *response, double peak_min);
bool ge_response_add(ge_response *response, double amount);
/* Add an amount that flowed in evenly over the `minutes` that end now. */
bool ge_response_add_past(ge_response *response, double amount, double minutes);
/* Let time pass under a constant inflow. Exact for any step. */
bool ge_response_advance(ge_response *response, double minutes, double inflow_per_min);
/* Take the state that a constant inflow leads to in the end. */
void ge_response_settle(ge_response *response, double inflow_per_min);
/* For each i: let `minutes[i]` pass, add `amounts[i]`, and note the activity. */
bool ge_response_series(ge_response *response, size_t count, const double *minutes, const double *amounts,
                        double *activity_per_min);

static inline double ge_response_activity(const ge_response *response) {
    return response->rate_per_min * response->stage[2];
}

static inline double ge_response_on_board(const ge_response *response) {
    return response->stage[0] + response->stage[1] + response->stage[2];
}

#endif
