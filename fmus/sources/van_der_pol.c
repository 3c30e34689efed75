/* The Van der Pol oscillator in reversed time: a stable origin inside an unstable limit cycle. */
#include <math.h>

#include "model.h"

void model_start(Model *m) {
    m->x[0] = m->v[V_x1_0];
    m->x[1] = m->v[V_x2_0];
}

void model_sample(Model *m, double time) {}

void model_derivatives(const Model *m, const double *x, double *dx) {
    dx[0] = -x[1];
    dx[1] = x[0] + (x[0] * x[0] - 1) * x[1];
}

void model_outputs(Model *m) {
    m->v[V_x1] = m->x[0];
    m->v[V_x2] = m->x[1];
    m->v[V_r] = hypot(m->x[0], m->x[1]);
}
