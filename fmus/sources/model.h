/* What a model gives to cosimulation.c. Every variable is a real, and its value reference is its index in `v`. */
#ifndef MODEL_H
#define MODEL_H

#include <stddef.h>

#include "variables.h" /* written by the build: an enum of the variables, N_VARIABLES, START_VALUES and GUID */

#define MAX_STATES 6
#define MAX_MEMORY 64

typedef struct {
    double v[N_VARIABLES];
    double x[MAX_STATES];      /* continuous states; those that a model does not use stay at 0 */
    double memory[MAX_MEMORY]; /* whatever else it keeps between steps */
} Model;

/* Sets the initial state from the parameters. */
void model_start(Model *m);

/* Updates what is held over the step that begins at `time`. */
void model_sample(Model *m, double time);

void model_derivatives(const Model *m, const double *x, double *dx);

/* Computes the outputs from the state and the inputs. */
void model_outputs(Model *m);

#endif
