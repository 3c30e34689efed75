/* FMI 2.0 co-simulation: y = gain * (a + b), and z = a. The gain is in the file that the string variable names.
   Each simulation leaves a mark in the file ADDER_TALLY. With ADDER_ONLY_STEP, any other step is an error. */
#include <stdio.h>
#include <stdlib.h>

#ifdef _WIN32
#define API __declspec(dllexport)
#else
#define API
#endif

typedef struct { double a[2], gain; int seed; } Model;

API void *fmi2Instantiate(void) {
    Model *m = calloc(1, sizeof *m);
    m->gain = 1;
    return m;
}
API int fmi2ExitInitializationMode(Model *m) {
    FILE *tally = getenv("ADDER_TALLY") ? fopen(getenv("ADDER_TALLY"), "a") : NULL;
    if (tally) fputc('.', tally), fclose(tally);
    return 0;
}
API int fmi2SetString(Model *m, const unsigned *r, size_t n, const char **v) {
    FILE *file = fopen(v[0], "r");
    int read = file && fscanf(file, "%lf", &m->gain) == 1;
    if (file) fclose(file);
    return read ? 0 : 3;
}
API int fmi2DoStep(Model *m, double time, double step, int last) {
    return getenv("ADDER_ONLY_STEP") && step != atof(getenv("ADDER_ONLY_STEP")) ? 3 : 0;
}
API int fmi2GetReal(Model *m, const unsigned *r, size_t n, double *v) {
    while (n--) v[n] = r[n] == 4 ? m->gain * (m->a[0] + m->a[1]) : m->a[r[n] == 1];
    return 0;
}
API int fmi2SetReal(Model *m, const unsigned *r, size_t n, const double *v) {
    while (n--) m->a[r[n]] = v[n];
    return 0;
}
API int fmi2GetInteger(Model *m, const unsigned *r, size_t n, int *v) { *v = m->seed; return 0; }
API int fmi2SetInteger(Model *m, const unsigned *r, size_t n, const int *v) { m->seed = *v; return 0; }
API int fmi2SetupExperiment(Model *m) { return 0; }
API int fmi2EnterInitializationMode(Model *m) { return 0; }
API int fmi2Terminate(Model *m) { return 0; }
API void fmi2FreeInstance(Model *m) { free(m); }
