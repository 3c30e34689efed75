/* The tank in FMI 3.0, with only the functions that a simulation needs. It adds the array scaled = weights * x. */
#include "fmi3Functions.h"
#include "tank.h"
#define STATUS fmi3Status

static void say(Tank *t, int status, const char *format, double number) {
    char text[200];
    sprintf(text, format, number);
    ((fmi3LogMessageCallback)t->logger)(t->environment, status, "", text);
}

void *fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, bool visible, bool logging,
                                   void *environment, fmi3LogMessageCallback logger) {
    return create(token, true, logging, (void (*)())logger, environment);
}
void *fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, bool visible, bool logging,
                                  bool event_mode, bool early, const unsigned required[], size_t n, void *environment,
                                  fmi3LogMessageCallback logger, fmi3IntermediateUpdateCallback intermediate) {
    Tank *t = create(token, false, logging, (void (*)())logger, environment);
    t->may_return_early = early;
    return t;
}
void fmi3FreeInstance(void *c) { destroy(c); }
STATUS fmi3Reset(void *c) { return reset(c); }
STATUS fmi3Terminate(void *c) { return OK; }
STATUS fmi3EnterConfigurationMode(void *c) { return TANK->phase = CONFIGURING, OK; }
STATUS fmi3ExitConfigurationMode(void *c) { return TANK->phase = INSTANTIATED, OK; }
STATUS fmi3EnterInitializationMode(void *c, bool has_tolerance, double tolerance, double start, bool has_stop, double stop) {
    return TANK->time = start, TANK->phase = INITIALIZING, OK;
}
STATUS fmi3ExitInitializationMode(void *c) { return initialize(c); }
STATUS fmi3DoStep(void *c, double time, double h, bool no_rollback, bool *event, bool *end, bool *early, double *reached) {
    int status = step(c, time, h);
    *event = false, *end = TANK->ended, *reached = TANK->time, *early = !status && TANK->time < time + h;
    return TANK->ended ? OK : status;
}

#define ARRAY_ACCESSORS(name, type) \
    STATUS fmi3Get##name(void *c, const unsigned vr[], size_t n, type value[], size_t count) { \
        size_t at = 0; \
        for (size_t i = 0; i < n; i++) { \
            if (vr[i] < WEIGHTS) value[at++] = (type)get(c, vr[i]); \
            else for (int k = 0; k < TANK->v[SIZE]; k++) value[at++] = TANK->weights[k] * (vr[i] == SCALED ? TANK->v[X] : 1); \
        } \
        return at == count ? OK : refuse(c, "expected %g values", at); \
    } \
    STATUS fmi3Set##name(void *c, const unsigned vr[], size_t n, const type value[], size_t count) { \
        if (*vr != WEIGHTS) return set(c, *vr, *value); \
        if (count != TANK->v[SIZE]) return refuse(c, "expected %g values", TANK->v[SIZE]); \
        for (size_t k = 0; k < count; k++) TANK->weights[k] = value[k]; \
        return OK; \
    }

ARRAY_ACCESSORS(Float32, float)
ARRAY_ACCESSORS(Float64, double)
ARRAY_ACCESSORS(Int32, int32_t)
ARRAY_ACCESSORS(Int64, int64_t)
ARRAY_ACCESSORS(UInt64, uint64_t)
ARRAY_ACCESSORS(Boolean, bool)
STATUS fmi3SetString(void *c, const unsigned vr[], size_t n, const fmi3String text[], size_t count) {
    return set(c, *vr, strlen(*text));
}

STATUS fmi3EnterEventMode(void *c) { return TANK->phase = EVENT, OK; }
STATUS fmi3EnterContinuousTimeMode(void *c) { return TANK->phase = RUNNING, OK; }
STATUS fmi3UpdateDiscreteStates(void *c, bool *again, bool *end, bool *nominals, bool *values, bool *timed, double *next) {
    *next = update(c);
    *again = *nominals = false, *values = true, *end = TANK->ended, *timed = *next > 0;
    return OK;
}
STATUS fmi3GetNumberOfContinuousStates(void *c, size_t *n) { return *n = 1, OK; }
STATUS fmi3GetNumberOfEventIndicators(void *c, size_t *n) { return *n = 1, OK; }
STATUS fmi3SetTime(void *c, double time) { return TANK->time = time, OK; }
STATUS fmi3SetContinuousStates(void *c, const double x[], size_t n) { return TANK->v[X] = *x, OK; }
STATUS fmi3GetContinuousStates(void *c, double x[], size_t n) { return *x = TANK->v[X], OK; }
STATUS fmi3GetNominalsOfContinuousStates(void *c, double x[], size_t n) { return *x = 1, OK; }
STATUS fmi3GetContinuousStateDerivatives(void *c, double dx[], size_t n) { return derivatives(c, dx); }
STATUS fmi3GetEventIndicators(void *c, double z[], size_t n) { return *z = TANK->v[BRIM] - TANK->v[X], OK; }
STATUS fmi3CompletedIntegratorStep(void *c, bool no_rollback, bool *event, bool *end) { return *event = *end = false, OK; }
