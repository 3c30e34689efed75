/* A PI speed controller with a limited driving force. Its integral stops growing while the force is limited. */
#include <math.h>

#include "model.h"

static double demand(const Model *m, const double *x) {
    return m->v[V_kp] * (m->v[V_target] - m->v[V_speed]) + m->v[V_ki] * x[0];
}

void model_start(Model *m) {}

void model_sample(Model *m, double time) {}

void model_derivatives(const Model *m, const double *x, double *dx) {
    dx[0] = fabs(demand(m, x)) < m->v[V_max_force] ? m->v[V_target] - m->v[V_speed] : 0;
}

void model_outputs(Model *m) { m->v[V_force] = fmax(-m->v[V_max_force], fmin(m->v[V_max_force], demand(m, m->x))); }
