/* An FMI 2.0 co-simulation FMU round safeset_certified. It has no state: its output follows its inputs at once.
 * Value references 0 to SAFESET_PARAMETERS - 1 are the inputs, and the next one is the output. */

/* An importer that links the sources of several FMUs tells their functions apart by this prefix. */
#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX)
#define FMI2_FUNCTION_PREFIX envelope_
#endif

#include <string.h>

#include "envelope.c"
#include "fmi2Functions.h"
#include "variables.h"

typedef struct {
  double theta[SAFESET_PARAMETERS];
  fmi2CallbackFreeMemory free;
} Instance;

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

#define fail(c, message) fmi2Error
#include "unused.c"

NOTHING_TO_DO(fmi2ExitInitializationMode, fmi2Component c)
NOTHING_TO_DO(fmi2DoStep, fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean forward)
