/* The tank in FMI 1.0, with only the functions that a simulation needs. */
#include "tank.h"
#define STATUS int

typedef struct { void (*logger)(); void *allocate, *release; } ExchangeCallbacks;
typedef struct { void (*logger)(); void *allocate, *release, *step_finished; } SlaveCallbacks;
typedef struct { char converged, references_changed, values_changed, terminate, upcoming; double next; } EventInfo;

static void say(Tank *t, int status, const char *format, double number) {
    ((void (*)(void *, const char *, int, const char *, const char *, ...))t->logger)(t, "tank", status, "", format, number);
}

/* FMI 1.0 has no initialization mode: inputs are set before the call that initializes. */
static void *open_for_inputs(Tank *t) { return t->phase = INITIALIZING, t; }

void *tank_fmiInstantiateSlave(const char *name, const char *guid, const char *location, const char *type,
                               double timeout, char visible, char interactive, SlaveCallbacks f, char logging) {
    return open_for_inputs(create(guid, false, logging, f.logger, NULL));
}
void *tank_fmiInstantiateModel(const char *name, const char *guid, ExchangeCallbacks f, char logging) {
    return open_for_inputs(create(guid, true, logging, f.logger, NULL));
}
void tank_fmiFreeSlaveInstance(void *c) { destroy(c); }
void tank_fmiFreeModelInstance(void *c) { destroy(c); }
int tank_fmiInitializeSlave(void *c, double start, char has_stop, double stop) { return TANK->time = start, initialize(c); }
int tank_fmiDoStep(void *c, double time, double h, char fresh) { return step(c, time, h); }

ACCESSORS(tank_fmiGetReal, tank_fmiSetReal, double)
ACCESSORS(tank_fmiGetInteger, tank_fmiSetInteger, int)
ACCESSORS(tank_fmiGetBoolean, tank_fmiSetBoolean, char)
int tank_fmiSetString(void *c, const unsigned vr[], size_t n, const char *text[]) { return set(c, *vr, strlen(*text)); }

int tank_fmiEventUpdate(void *c, char intermediate, EventInfo *info) {
    double next = update(c);
    *info = (EventInfo){.converged = 1, .terminate = TANK->ended, .upcoming = next > 0, .next = next};
    return OK;
}
int tank_fmiInitialize(void *c, char controlled, double tolerance, EventInfo *info) {
    return initialize(c), tank_fmiEventUpdate(c, 0, info);
}
int tank_fmiSetTime(void *c, double time) { return TANK->time = time, OK; }
int tank_fmiSetContinuousStates(void *c, const double x[], size_t n) { return TANK->v[X] = *x, OK; }
int tank_fmiGetContinuousStates(void *c, double x[], size_t n) { return *x = TANK->v[X], OK; }
int tank_fmiGetNominalContinuousStates(void *c, double x[], size_t n) { return *x = 1, OK; }
int tank_fmiGetDerivatives(void *c, double dx[], size_t n) { return derivatives(c, dx); }
int tank_fmiGetEventIndicators(void *c, double z[], size_t n) { return *z = TANK->v[BRIM] - TANK->v[X], OK; }
int tank_fmiCompletedIntegratorStep(void *c, char *event) { return *event = 0, OK; }
