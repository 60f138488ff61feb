/* A running mean that forgets, and that leans on a prior while it has seen little. */
#ifndef GE_AVERAGE_H
#define GE_AVERAGE_H

typedef struct {
    double sum, weight;
} ge_average;

/* `memory` is the total weight that the mean settles at, in the unit of `weight`: minutes, or a count. */
static inline void ge_average_add(ge_average *average, double value, double weight, double memory) {
    const double kept = memory / (memory + weight);
    average->sum = (average->sum + weight * value) * kept;
    average->weight = (average->weight + weight) * kept;
}

static inline double ge_average_of(const ge_average *average, double prior, double prior_weight) {
    return (average->sum + prior * prior_weight) / (average->weight + prior_weight);
}

static inline double ge_within(double value, double least, double most) {
    return value < least ? least : value > most ? most : value;
}

#define GE_HOUR_MIN 60.0
#define GE_DAY_MIN 1440.0
/* The time of something that has not happened. */
#define GE_NEVER (-1e12)

#endif
