/* A car on a slope, with air drag and an engine that follows the demanded force with a lag. */
#include <math.h>

#include "model.h"

#define GRAVITY 9.81

enum { SPEED, THRUST };

void model_start(Model *m) { m->x[SPEED] = m->v[V_initial_speed]; }

void model_sample(Model *m, double time) {}

void model_derivatives(const Model *m, const double *x, double *dx) {
    double drag = m->v[V_drag] * x[SPEED] * fabs(x[SPEED]);
    dx[SPEED] = (x[THRUST] - drag) / m->v[V_mass] - GRAVITY * sin(atan(m->v[V_slope] / 100));
    dx[THRUST] = (m->v[V_force] - x[THRUST]) / m->v[V_lag];
}

void model_outputs(Model *m) { m->v[V_speed] = m->x[SPEED]; }
