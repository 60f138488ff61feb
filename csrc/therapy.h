/* Insulin, food and exercise at work in the body. Times are minutes since 1970. */
#ifndef GE_THERAPY_H
#define GE_THERAPY_H

#include "average.h"
#include "response.h"

typedef enum {
    GE_BOLUS,
    GE_BASAL,
    GE_LONG_INSULIN,
    GE_FAST_CARBS,
    GE_MEDIUM_CARBS,
    GE_SLOW_CARBS,
    GE_EXERCISE, /* in intensity * minutes */
    GE_CHANNELS
} ge_channel;

#define GE_MAX_FLOWS 16

/* An extended bolus or a bout of exercise that is still going on. */
typedef struct {
    double per_min, until;
    ge_channel channel;
} ge_flow;

typedef struct {
    double time;
    ge_response response[GE_CHANNELS];
    double last_seen[GE_CHANNELS];
    ge_flow flow[GE_MAX_FLOWS];
    int flow_count;
    double scheduled_u_per_min; /* negative while no plain basal rate is known */
    double temporary_u_per_min, temporary_until;
    double last_report, assumed_since_report_u;
    ge_average usual_basal_u_per_min, usual_bolus_u, usual_long_u_per_min, usual_meal_g;
} ge_therapy;

/* The caller passes finite, non-negative numbers. Each input happens at `therapy->time`. */
bool ge_therapy_init(ge_therapy *therapy, const double peak_min[GE_CHANNELS]);
void ge_therapy_advance(ge_therapy *therapy, double time);
void ge_therapy_bolus(ge_therapy *therapy, double units, double over_min);
void ge_therapy_long_insulin(ge_therapy *therapy, double units);
void ge_therapy_basal_rate(ge_therapy *therapy, double u_per_h);
/* Zero minutes cancel a temporary rate. */
void ge_therapy_temporary_basal(ge_therapy *therapy, double u_per_h, double for_min);
void ge_therapy_basal_delivered(ge_therapy *therapy, double units, double over_past_min);
/* Zero minutes mean that the absorption time is not known. */
void ge_therapy_carbs(ge_therapy *therapy, double grams, double absorption_min);
void ge_therapy_exercise(ge_therapy *therapy, double intensity, double for_min);
void ge_therapy_steps(ge_therapy *therapy, double steps, double over_past_min);

bool ge_therapy_knows_basal(const ge_therapy *therapy);
bool ge_therapy_knows_long_insulin(const ge_therapy *therapy);
double ge_therapy_basal_u_per_min(const ge_therapy *therapy);
double ge_therapy_usual_basal_u_per_min(const ge_therapy *therapy);
double ge_therapy_usual_bolus_u(const ge_therapy *therapy);
/* Long insulin's activity above the person's usual one, or 0 if they log none. */
double ge_therapy_extra_long_u_per_min(const ge_therapy *therapy);
double ge_therapy_carbs_g_per_min(const ge_therapy *therapy);
/* Carbs that will still be on board after `minutes`. */
double ge_therapy_carbs_left_g(const ge_therapy *therapy, double minutes);

#endif
