/* An FMI 2.0 co-simulation FMU round safeset_certified. It has no state: its output follows its inputs at once.
 * Value references 0 to SAFESET_PARAMETERS - 1 are the inputs, and the next one is the output. */

#include <string.h>

#include "envelope.c"
#include "fmi2Functions.h"
#include "variables.h"

typedef struct {
  double theta[SAFESET_PARAMETERS];
  fmi2CallbackFreeMemory free;
} Instance;

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c) {
  static const double start[] = START_VALUES;
  memcpy(((Instance *)c)->theta, start, sizeof start);
  return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
  (void)name, (void)resources, (void)visible, (void)logging;
  if (type != fmi2CoSimulation || !guid || strcmp(guid, GUID) || !functions || !functions->allocateMemory) return NULL;
  Instance *instance = safeset_self_test() ? NULL : functions->allocateMemory(1, sizeof(Instance));
  if (instance) {
    instance->free = functions->freeMemory;
    fmi2Reset(instance);
  }
  return instance;
}

void fmi2FreeInstance(fmi2Component c) {
  if (c) ((Instance *)c)->free(c);
}

#define ACCESS(Name, Type, statement) \
  fmi2Status Name(fmi2Component c, const fmi2ValueReference vr[], size_t count, Type value[]) { \
    double *theta = ((Instance *)c)->theta; \
    for (size_t i = 0; i < count; i++) { \
      if (vr[i] >= SAFESET_PARAMETERS) return fmi2Error; \
      statement; \
    } \
    return fmi2OK; \
  }
ACCESS(fmi2GetReal, fmi2Real, value[i] = theta[vr[i]])
ACCESS(fmi2SetReal, const fmi2Real, theta[vr[i]] = value[i])

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t count, fmi2Boolean value[]) {
  for (size_t i = 0; i < count; i++) {
    if (vr[i] != SAFESET_PARAMETERS) return fmi2Error;
    value[i] = safeset_certified(((Instance *)c)->theta);
  }
  return fmi2OK;
}

/* The rest has nothing to do, or is not offered, and so reads no argument. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#define NONE_OF(Name, Type) \
  fmi2Status Name(fmi2Component c, const fmi2ValueReference vr[], size_t count, Type value[]) { \
    return count ? fmi2Error : fmi2OK; \
  }
NONE_OF(fmi2GetInteger, fmi2Integer)
NONE_OF(fmi2GetString, fmi2String)
NONE_OF(fmi2SetInteger, const fmi2Integer)
NONE_OF(fmi2SetBoolean, const fmi2Boolean)
NONE_OF(fmi2SetString, const fmi2String)

#define GIVES(status, Name, ...) \
  fmi2Status Name(__VA_ARGS__) { return status; }
GIVES(fmi2OK, fmi2SetDebugLogging, fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[])
GIVES(fmi2OK, fmi2SetupExperiment, fmi2Component c, fmi2Boolean exact, fmi2Real tolerance, fmi2Real start,
      fmi2Boolean stops, fmi2Real stop)
GIVES(fmi2OK, fmi2EnterInitializationMode, fmi2Component c)
GIVES(fmi2OK, fmi2ExitInitializationMode, fmi2Component c)
GIVES(fmi2OK, fmi2Terminate, fmi2Component c)
GIVES(fmi2OK, fmi2DoStep, fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean forward)
GIVES(fmi2Error, fmi2CancelStep, fmi2Component c)
GIVES(fmi2Error, fmi2GetFMUstate, fmi2Component c, fmi2FMUstate *state)
GIVES(fmi2Error, fmi2SetFMUstate, fmi2Component c, fmi2FMUstate state)
GIVES(fmi2Error, fmi2FreeFMUstate, fmi2Component c, fmi2FMUstate *state)
GIVES(fmi2Error, fmi2SerializedFMUstateSize, fmi2Component c, fmi2FMUstate state, size_t *size)
GIVES(fmi2Error, fmi2SerializeFMUstate, fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
GIVES(fmi2Error, fmi2DeSerializeFMUstate, fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
GIVES(fmi2Error, fmi2GetDirectionalDerivative, fmi2Component c, const fmi2ValueReference unknown[], size_t unknowns,
      const fmi2ValueReference known[], size_t knowns, const fmi2Real seed[], fmi2Real derivative[])
GIVES(fmi2Error, fmi2SetRealInputDerivatives, fmi2Component c, const fmi2ValueReference vr[], size_t count,
      const fmi2Integer order[], const fmi2Real value[])
GIVES(fmi2Error, fmi2GetRealOutputDerivatives, fmi2Component c, const fmi2ValueReference vr[], size_t count,
      const fmi2Integer order[], fmi2Real value[])
GIVES(fmi2Discard, fmi2GetStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Status *value)
GIVES(fmi2Discard, fmi2GetRealStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
GIVES(fmi2Discard, fmi2GetIntegerStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value)
GIVES(fmi2Discard, fmi2GetBooleanStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value)
GIVES(fmi2Discard, fmi2GetStringStatus, fmi2Component c, const fmi2StatusKind kind, fmi2String *value)
