#include "therapy.h"

#include <math.h>
#include <string.h>

#define FAST_CARBS_UP_TO_MIN 120
#define MEDIUM_CARBS_UP_TO_MIN 210
/* A brisk walk of 100 steps a minute counts as intensity 5. */
#define STEPS_PER_MIN_PER_INTENSITY 20.0
#define MAX_INTENSITY 10.0
#define BASAL_KNOWN_FOR_MIN (3 * GE_HOUR_MIN)

bool ge_therapy_init(ge_therapy *therapy, const double peak_min[GE_CHANNELS]) {
    ge_response response[GE_CHANNELS];
    for (int i = 0; i < GE_CHANNELS; i++)
        if (!ge_response_init(&response[i], peak_min[i])) return false;
    *therapy = (ge_therapy){
        .time = GE_NEVER, .scheduled_u_per_min = -1, .temporary_until = GE_NEVER, .last_report = GE_NEVER};
    memcpy(therapy->response, response, sizeof response);
    for (int i = 0; i < GE_CHANNELS; i++) therapy->last_seen[i] = GE_NEVER;
    return true;
}

bool ge_therapy_knows_basal(const ge_therapy *therapy) {
    return therapy->scheduled_u_per_min >= 0 || therapy->time < therapy->temporary_until + BASAL_KNOWN_FOR_MIN;
}

bool ge_therapy_knows_long_insulin(const ge_therapy *therapy) {
    return therapy->time - therapy->last_seen[GE_LONG_INSULIN] < 36 * GE_HOUR_MIN;
}

double ge_therapy_usual_basal_u_per_min(const ge_therapy *therapy) {
    return ge_average_of(&therapy->usual_basal_u_per_min, 0, 1e-6);
}

double ge_therapy_basal_u_per_min(const ge_therapy *therapy) {
    if (therapy->time < therapy->temporary_until) return therapy->temporary_u_per_min;
    /* An unknown basal is not zero: the pump went on, most likely as usual. */
    return therapy->scheduled_u_per_min >= 0 ? therapy->scheduled_u_per_min : ge_therapy_usual_basal_u_per_min(therapy);
}

double ge_therapy_usual_bolus_u(const ge_therapy *therapy) {
    /* Weighted by size, so that a closed loop's many tiny boluses do not drown the meals' ones. */
    return fmax(ge_average_of(&therapy->usual_bolus_u, 6, 3), 0.2);
}

double ge_therapy_extra_long_u_per_min(const ge_therapy *therapy) {
    if (!ge_therapy_knows_long_insulin(therapy)) return 0;
    const double activity = ge_response_activity(&therapy->response[GE_LONG_INSULIN]);
    return activity - ge_average_of(&therapy->usual_long_u_per_min, activity, GE_HOUR_MIN);
}

double ge_therapy_carbs_g_per_min(const ge_therapy *therapy) {
    double sum = 0;
    for (int i = GE_FAST_CARBS; i <= GE_SLOW_CARBS; i++) sum += ge_response_activity(&therapy->response[i]);
    return sum;
}

double ge_therapy_carbs_left_g(const ge_therapy *therapy, double minutes) {
    double sum = 0;
    for (int i = GE_FAST_CARBS; i <= GE_SLOW_CARBS; i++) {
        ge_response later = therapy->response[i];
        if (minutes > 0) ge_response_advance(&later, minutes, 0);
        sum += ge_response_on_board(&later);
    }
    return sum;
}

/* Let time pass to `until`, before which no inflow changes. */
static void flow_until(ge_therapy *therapy, double until) {
    const double minutes = until - therapy->time;
    double inflow[GE_CHANNELS] = {[GE_BASAL] = ge_therapy_basal_u_per_min(therapy)};
    for (int i = 0; i < therapy->flow_count; i++) inflow[therapy->flow[i].channel] += therapy->flow[i].per_min;
    for (int i = 0; i < GE_CHANNELS; i++) ge_response_advance(&therapy->response[i], minutes, inflow[i]);
    therapy->assumed_since_report_u += inflow[GE_BASAL] * minutes;
    if (ge_therapy_knows_basal(therapy))
        ge_average_add(&therapy->usual_basal_u_per_min, inflow[GE_BASAL], minutes, 3 * GE_DAY_MIN);
    if (ge_therapy_knows_long_insulin(therapy))
        ge_average_add(&therapy->usual_long_u_per_min, ge_response_activity(&therapy->response[GE_LONG_INSULIN]),
                       minutes, 3 * GE_DAY_MIN);
    therapy->time = until;
    for (int i = therapy->flow_count - 1; i >= 0; i--)
        if (therapy->flow[i].until <= until) therapy->flow[i] = therapy->flow[--therapy->flow_count];
}

void ge_therapy_advance(ge_therapy *therapy, double time) {
    if (therapy->time == GE_NEVER) therapy->time = time;
    while (therapy->time < time) {
        double until = therapy->temporary_until > therapy->time ? fmin(time, therapy->temporary_until) : time;
        for (int i = 0; i < therapy->flow_count; i++) until = fmin(until, therapy->flow[i].until);
        flow_until(therapy, until);
    }
}

/* With no room for another flow the amount is given at once, which errs towards a warning. */
static void give(ge_therapy *therapy, ge_channel channel, double amount, double over_min) {
    if (over_min < 1e-3 || therapy->flow_count == GE_MAX_FLOWS)
        ge_response_add(&therapy->response[channel], amount);
    else
        therapy->flow[therapy->flow_count++] = (ge_flow){amount / over_min, therapy->time + over_min, channel};
    therapy->last_seen[channel] = therapy->time;
}

void ge_therapy_bolus(ge_therapy *therapy, double units, double over_min) {
    if (units == 0) return;
    give(therapy, GE_BOLUS, units, over_min);
    ge_average_add(&therapy->usual_bolus_u, units, units, 60 * ge_therapy_usual_bolus_u(therapy));
}

void ge_therapy_long_insulin(ge_therapy *therapy, double units) { give(therapy, GE_LONG_INSULIN, units, 0); }

/* The pump ran before its first report, so start as if that rate had always flowed. */
static void note_basal(ge_therapy *therapy, double u_per_min) {
    if (therapy->last_seen[GE_BASAL] == GE_NEVER) {
        ge_response_settle(&therapy->response[GE_BASAL], u_per_min);
        ge_average_add(&therapy->usual_basal_u_per_min, u_per_min, GE_HOUR_MIN, 3 * GE_DAY_MIN);
    }
    therapy->last_seen[GE_BASAL] = therapy->time;
}

void ge_therapy_basal_rate(ge_therapy *therapy, double u_per_h) {
    note_basal(therapy, u_per_h / 60);
    therapy->scheduled_u_per_min = u_per_h / 60;
    therapy->temporary_until = fmin(therapy->temporary_until, therapy->time);
}

void ge_therapy_temporary_basal(ge_therapy *therapy, double u_per_h, double for_min) {
    if (for_min == 0) {
        therapy->temporary_until = fmin(therapy->temporary_until, therapy->time);
        return;
    }
    note_basal(therapy, u_per_h / 60);
    therapy->temporary_u_per_min = u_per_h / 60;
    therapy->temporary_until = therapy->time + for_min;
}

/* A report replaces what was assumed for its interval, so a pump that sends rates and totals counts once. */
void ge_therapy_basal_delivered(ge_therapy *therapy, double units, double over_past_min) {
    const double u_per_min = units / over_past_min, since_report = therapy->time - therapy->last_report;
    const bool follows_report = since_report > 0 && since_report < over_past_min + BASAL_KNOWN_FOR_MIN;
    note_basal(therapy, u_per_min);
    const double assumed_u_per_min =
        follows_report ? therapy->assumed_since_report_u / since_report : ge_therapy_basal_u_per_min(therapy);
    ge_response_add_past(&therapy->response[GE_BASAL], units - assumed_u_per_min * over_past_min, over_past_min);
    therapy->last_report = therapy->time;
    therapy->assumed_since_report_u = 0;
    /* With no programmed rate, the best guess until the next report is that this one goes on. */
    if (therapy->scheduled_u_per_min < 0)
        ge_therapy_temporary_basal(therapy, 60 * u_per_min, fmin(1.5 * over_past_min, BASAL_KNOWN_FOR_MIN));
}

void ge_therapy_carbs(ge_therapy *therapy, double grams, double absorption_min) {
    if (grams == 0) return;
    ge_channel speed = GE_MEDIUM_CARBS;
    if (absorption_min > MEDIUM_CARBS_UP_TO_MIN) speed = GE_SLOW_CARBS;
    if (absorption_min > 0 && absorption_min <= FAST_CARBS_UP_TO_MIN) speed = GE_FAST_CARBS;
    give(therapy, speed, grams, 0);
    ge_average_add(&therapy->usual_meal_g, grams, 1, 60);
}

void ge_therapy_exercise(ge_therapy *therapy, double intensity, double for_min) {
    give(therapy, GE_EXERCISE, intensity * for_min, for_min);
}

void ge_therapy_steps(ge_therapy *therapy, double steps, double over_past_min) {
    /* Steps during logged exercise are that same exercise. */
    for (int i = 0; i < therapy->flow_count; i++)
        if (therapy->flow[i].channel == GE_EXERCISE) return;
    const double amount = fmin(steps / STEPS_PER_MIN_PER_INTENSITY, MAX_INTENSITY * over_past_min);
    ge_response_add_past(&therapy->response[GE_EXERCISE], amount, over_past_min);
    therapy->last_seen[GE_EXERCISE] = therapy->time;
}
