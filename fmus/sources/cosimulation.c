/* FMI 2.0 co-simulation around the model of model.h, by the classical Runge-Kutta method. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "model.h" /* first, as it sets the functions' prefix */
#include "fmi2Functions.h"

#define LONGEST_STEP 0.01

/* A state that would pass this size is held, so that a diverging trace stays finite and can be judged. */
#define DIVERGED 1e6

typedef struct {
    Model model;
    int initialized, diverged;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
} Instance;

static fmi2Status fail(fmi2Component c, const char *message) {
    Instance *self = c;
    if (self->logger) self->logger(self->environment, MODEL_NAME, fmi2Error, "logStatusError", "%s", message);
    return fmi2Error;
}

static void runge_kutta(Instance *self, double h) {
    static const double reach[3] = {0.5, 0.5, 1.0};
    Model *m = &self->model;
    double k[4][MAX_STATES] = {{0}}, y[MAX_STATES];
    model_derivatives(m, m->x, k[0]);
    for (int stage = 0; stage < 3; stage++) {
        for (int i = 0; i < MAX_STATES; i++) y[i] = m->x[i] + reach[stage] * h * k[stage][i];
        model_derivatives(m, y, k[stage + 1]);
    }
    for (int i = 0; i < MAX_STATES; i++) {
        y[i] = m->x[i] + h / 6 * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]);
        if (!isfinite(y[i])) self->diverged = 1;
    }
    if (self->diverged) return;
    memcpy(m->x, y, sizeof y);
    self->diverged = fabs(y[0]) > DIVERGED || fabs(y[1]) > DIVERGED;
}

fmi2Status fmi2Reset(fmi2Component c) {
    static const double start[N_VARIABLES] = START_VALUES;
    Instance *self = c;
    memset(&self->model, 0, sizeof self->model);
    memcpy(self->model.v, start, sizeof start);
    self->initialized = self->diverged = 0;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    if (type != fmi2CoSimulation || !guid || strcmp(guid, GUID) || !callbacks) return NULL;
    Instance *self = calloc(1, sizeof *self);
    if (!self) return NULL;
    self->logger = callbacks->logger;
    self->environment = callbacks->componentEnvironment;
    fmi2Reset(self);
    return self;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    Instance *self = c;
    model_start(&self->model);
    self->initialized = 1;
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    Instance *self = c;
    if (!self->initialized) return fail(c, "fmi2DoStep was called before initialization.");
    if (!(step > 0)) return fail(c, "The step must be positive.");
    double parts = fmax(1, ceil(step / LONGEST_STEP - 1e-6));
    for (double part = 0; part < parts && !self->diverged; part++) {
        model_sample(&self->model, time + part * step / parts);
        runge_kutta(self, step / parts);
    }
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real value[]) {
    Instance *self = c;
    if (!self->initialized) model_start(&self->model);
    model_outputs(&self->model);
    for (size_t i = 0; i < n; i++) {
        if (vr[i] >= N_VARIABLES) return fail(c, "Unknown value reference.");
        value[i] = self->model.v[vr[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Real value[]) {
    Instance *self = c;
    for (size_t i = 0; i < n; i++) {
        if (vr[i] >= FIRST_OUTPUT) return fail(c, "Only parameters and inputs can be set.");
        if (vr[i] < FIRST_INPUT && self->initialized) return fail(c, "Parameters are fixed after initialization.");
        self->model.v[vr[i]] = value[i];
    }
    return fmi2OK;
}

#include "unused.c"

NO_VARIABLES(fmi2GetBoolean, fmi2Boolean)
