#include "response.h"

#include <math.h>
#include <string.h>

/* Far below any real amount. Cutting off here keeps a decayed state out of the slow subnormal range. */
#define NEGLIGIBLE 1e-30

/* exp(A t) for the chain is lower triangular, with exp(-x) * (1, x, x^2 / 2) down its diagonals, x = k t. */
typedef struct {
    double same, next, after_next;
} transition;

static transition transition_over(double rate_per_min, double minutes) {
    const double x = fmin(rate_per_min * minutes, 200.0);
    const double decay = exp(-x);
    return (transition){decay, decay * x, decay * x * x / 2};
}

static inline void flow(double stage[3], transition step) {
    stage[2] = step.same * stage[2] + (step.next * stage[1] + step.after_next * stage[0]);
    stage[1] = step.same * stage[1] + step.next * stage[0];
    stage[0] = step.same * stage[0];
}

static inline void drop_negligible(double stage[3]) {
    if (fabs(stage[0]) + fabs(stage[1]) + fabs(stage[2]) < NEGLIGIBLE) stage[0] = stage[1] = stage[2] = 0;
}

static bool is_duration(double minutes) { return isfinite(minutes) && minutes >= 0; }

bool ge_response_init(ge_response *response, double peak_min) {
    if (!isfinite(peak_min) || peak_min < 1e-3) return false;
    *response = (ge_response){.rate_per_min = 2 / peak_min};
    return true;
}

bool ge_response_add(ge_response *response, double amount) {
    if (!isfinite(response->stage[0] + amount)) return false;
    response->stage[0] += amount;
    return true;
}

bool ge_response_add_past(ge_response *response, double amount, double minutes) {
    if (!is_duration(minutes)) return false;
    if (minutes < 1e-3) return ge_response_add(response, amount);
    ge_response added = {.rate_per_min = response->rate_per_min};
    if (!ge_response_advance(&added, minutes, amount / minutes)) return false;
    for (int i = 0; i < 3; i++) response->stage[i] += added.stage[i];
    return true;
}

bool ge_response_advance(ge_response *response, double minutes, double inflow_per_min) {
    const double settled = inflow_per_min / response->rate_per_min;
    if (!is_duration(minutes) || !isfinite(settled)) return false;
    if (settled == 0 && response->stage[0] == 0 && response->stage[1] == 0 && response->stage[2] == 0) return true;
    /* The distance from the settled state decays as if there were no inflow. */
    for (int i = 0; i < 3; i++) response->stage[i] -= settled;
    flow(response->stage, transition_over(response->rate_per_min, minutes));
    for (int i = 0; i < 3; i++) response->stage[i] += settled;
    drop_negligible(response->stage);
    return true;
}

void ge_response_settle(ge_response *response, double inflow_per_min) {
    for (int i = 0; i < 3; i++) response->stage[i] = inflow_per_min / response->rate_per_min;
}

/* Equal steps are taken a block at a time, in units that shrink as the state decays. The chain is then three running
 * sums, and a step waits for one addition where it would wait for a product as well. */
#define BLOCK 64

typedef struct {
    double x; /* k t of one step */
    double growth[BLOCK], to_activity[BLOCK], decay;
} block_units;

/* Within these bounds the units stay far inside the range of a double. */
static bool suits_a_block(double x, const double minutes[BLOCK]) {
    return x > 1e-6 && x < 2 && memcmp(minutes, minutes + 1, (BLOCK - 1) * sizeof *minutes) == 0;
}

static void set_units(block_units *units, double rate_per_min, double x) {
    units->x = x;
    for (int i = 0; i < BLOCK; i++) {
        units->decay = exp(-x * (i + 1));
        units->growth[i] = 1 / units->decay;
        units->to_activity[i] = rate_per_min * units->decay * x * x / 2;
    }
}

static void flow_block(double stage[3], const block_units *units, const double *amounts, double *activity_per_min) {
    const double x = units->x, half_square = x * x / 2;
    double first = stage[0], second = stage[1] * (1 / x), third = stage[2] * (1 / half_square);
#pragma GCC unroll 8
    for (int i = 0; i < BLOCK; i++) {
        const double before = second;
        second += first;
        third += before + second;
        first += amounts[i] * units->growth[i];
        activity_per_min[i] = third * units->to_activity[i];
    }
    stage[0] = first * units->decay;
    stage[1] = second * (units->decay * x);
    stage[2] = third * (units->decay * half_square);
}

bool ge_response_series(ge_response *response, size_t count, const double *minutes, const double *amounts,
                        double *activity_per_min) {
    const double rate_per_min = response->rate_per_min;
    double stage[3] = {response->stage[0], response->stage[1], response->stage[2]};
    double step_min = 0;
    transition step = {1, 0, 0};
    block_units units = {0};
    for (size_t start = 0; start < count; start += BLOCK) {
        drop_negligible(stage);
        const double x = rate_per_min * minutes[start];
        if (count - start >= BLOCK && suits_a_block(x, minutes + start)) {
            if (x != units.x) set_units(&units, rate_per_min, x);
            flow_block(stage, &units, amounts + start, activity_per_min + start);
            continue;
        }
        for (size_t i = start; i < count && i < start + BLOCK; i++) {
            if (minutes[i] != step_min) {
                step_min = minutes[i];
                if (!is_duration(step_min)) return false;
                step = transition_over(rate_per_min, step_min);
            }
            flow(stage, step);
            stage[0] += amounts[i];
            activity_per_min[i] = rate_per_min * stage[2];
        }
    }
    /* A non-finite amount never decays, so one check at the end finds it. */
    if (!isfinite(stage[0] + stage[1] + stage[2])) return false;
    for (int i = 0; i < 3; i++) response->stage[i] = stage[i];
    return true;
}
