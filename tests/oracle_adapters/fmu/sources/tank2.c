/* The tank in FMI 2.0, with only the functions that a simulation needs. */
#include "fmi2Functions.h"
#include "tank.h"
#define STATUS fmi2Status

#ifdef NEEDS_RUNTIME
int runtime_answer(void);
int tank_answer(void) { return runtime_answer(); }
#endif

static void say(Tank *t, int status, const char *format, double number) {
    ((fmi2CallbackLogger)t->logger)(t->environment, "tank", status, "", format, number);
}

void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                      const fmi2CallbackFunctions *f, fmi2Boolean visible, fmi2Boolean logging) {
    return create(guid, type == fmi2ModelExchange, logging, (void (*)())f->logger, f->componentEnvironment);
}
void fmi2FreeInstance(void *c) { destroy(c); }
STATUS fmi2Reset(void *c) { return reset(c); }
STATUS fmi2Terminate(void *c) { return OK; }
STATUS fmi2SetupExperiment(void *c, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    return TANK->time = start, OK;
}
STATUS fmi2EnterInitializationMode(void *c) { return TANK->phase = INITIALIZING, OK; }
STATUS fmi2ExitInitializationMode(void *c) { return initialize(c); }
STATUS fmi2DoStep(void *c, double time, double h, int no_rollback) { return step(c, time, h); }
STATUS fmi2GetBooleanStatus(void *c, const fmi2StatusKind kind, int *value) { return *value = TANK->ended, OK; }
STATUS fmi2GetRealStatus(void *c, const fmi2StatusKind kind, double *value) { return *value = TANK->time, OK; }

ACCESSORS(fmi2GetReal, fmi2SetReal, double)
ACCESSORS(fmi2GetInteger, fmi2SetInteger, int)
ACCESSORS(fmi2GetBoolean, fmi2SetBoolean, int)
STATUS fmi2SetString(void *c, const unsigned vr[], size_t n, const fmi2String text[]) { return set(c, *vr, strlen(*text)); }

STATUS fmi2EnterEventMode(void *c) { return TANK->phase = EVENT, OK; }
STATUS fmi2EnterContinuousTimeMode(void *c) { return TANK->phase = RUNNING, OK; }
STATUS fmi2NewDiscreteStates(void *c, fmi2EventInfo *info) {
    double next = update(c);
    *info = (fmi2EventInfo){.terminateSimulation = TANK->ended, .nextEventTimeDefined = next > 0, .nextEventTime = next};
    return OK;
}
STATUS fmi2SetTime(void *c, double time) { return TANK->time = time, OK; }
STATUS fmi2SetContinuousStates(void *c, const double x[], size_t n) { return TANK->v[X] = *x, OK; }
STATUS fmi2GetContinuousStates(void *c, double x[], size_t n) { return *x = TANK->v[X], OK; }
STATUS fmi2GetNominalsOfContinuousStates(void *c, double x[], size_t n) { return *x = 1, OK; }
STATUS fmi2GetDerivatives(void *c, double dx[], size_t n) { return derivatives(c, dx); }
STATUS fmi2GetEventIndicators(void *c, double z[], size_t n) { return *z = TANK->v[BRIM] - TANK->v[X], OK; }
STATUS fmi2CompletedIntegratorStep(void *c, int no_rollback, int *event, int *end) { return *event = *end = 0, OK; }
