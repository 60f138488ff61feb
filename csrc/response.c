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
 * sums, with no product to wait for. The block's halves run side by side in a vector, the later one from an empty
 * state; since the chain is linear, what the earlier half leaves is added afterwards. */
#define HALF 64
#define BLOCK (2 * HALF)

typedef double halves __attribute__((vector_size(2 * sizeof(double))));

typedef struct {
    double step_min;
    transition step, half;
    halves growth[HALF], to_activity[HALF];
    double activity_left_by[3][HALF]; /* one unit in each stage */
} block_tables;

/* Within these bounds the units stay far inside the range of a double. */
static bool suits_a_block(double rate_per_min, const double minutes[BLOCK]) {
    const double x = rate_per_min * minutes[0];
    return x > 1e-6 && x < 2 && memcmp(minutes, minutes + 1, (BLOCK - 1) * sizeof *minutes) == 0;
}

static void fill_tables(block_tables *tables, double rate_per_min, double step_min) {
    tables->step_min = step_min;
    tables->step = transition_over(rate_per_min, step_min);
    tables->half = transition_over(rate_per_min, HALF * step_min);
    for (int i = 0; i < HALF; i++) {
        const transition so_far = transition_over(rate_per_min, (i + 1) * step_min);
        const double to_activity = rate_per_min * so_far.after_next / ((i + 1) * (i + 1));
        tables->growth[i] = (halves){1, 1} / so_far.same;
        tables->to_activity[i] = (halves){to_activity, to_activity};
        tables->activity_left_by[0][i] = rate_per_min * so_far.after_next;
        tables->activity_left_by[1][i] = rate_per_min * so_far.next;
        tables->activity_left_by[2][i] = rate_per_min * so_far.same;
    }
}

static void flow_block(double stage[3], const block_tables *tables, const double *amounts, double *activity_per_min) {
    const double second_unit = tables->step.next / tables->step.same;
    const double third_unit = tables->step.after_next / tables->step.same;
    halves first = {stage[0]}, second = {stage[1] / second_unit}, third = {stage[2] / third_unit};
#pragma GCC unroll 4
    for (int i = 0; i < HALF; i++) {
        const halves before = second;
        second += first;
        third += before + second;
        first += (halves){amounts[i], amounts[HALF + i]} * tables->growth[i];
        const halves activity = third * tables->to_activity[i];
        activity_per_min[i] = activity[0];
        activity_per_min[HALF + i] = activity[1];
    }
    const double decay = tables->half.same;
    const halves end[3] = {first * decay, second * (decay * second_unit), third * (decay * third_unit)};
    double middle[3] = {end[0][0], end[1][0], end[2][0]};
    for (int i = 0; i < HALF; i++)
        activity_per_min[HALF + i] += middle[0] * tables->activity_left_by[0][i] +
                                      middle[1] * tables->activity_left_by[1][i] +
                                      middle[2] * tables->activity_left_by[2][i];
    flow(middle, tables->half);
    for (int i = 0; i < 3; i++) stage[i] = middle[i] + end[i][1];
}

bool ge_response_series(ge_response *response, size_t count, const double *minutes, const double *amounts,
                        double *activity_per_min) {
    const double rate_per_min = response->rate_per_min;
    double stage[3] = {response->stage[0], response->stage[1], response->stage[2]};
    double step_min = 0;
    transition step = {1, 0, 0};
    block_tables tables = {0};
    for (size_t start = 0; start < count; start += BLOCK) {
        drop_negligible(stage);
        if (count - start >= BLOCK && suits_a_block(rate_per_min, minutes + start)) {
            if (minutes[start] != tables.step_min) fill_tables(&tables, rate_per_min, minutes[start]);
            flow_block(stage, &tables, amounts + start, activity_per_min + start);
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
