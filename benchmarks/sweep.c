/* Steps an FMI 2.0 instance and records one variable, without a call from Python at each step. */
#include <stddef.h>

typedef int DoStep(void *instance, double time, double step, int no_rollback);
typedef int GetReal(void *instance, const unsigned *references, size_t count, double *values);

/* Fills values[0..steps]. Returns 0, or the first status that was not OK. */
int sweep(DoStep *do_step, GetReal *get_real, void *instance, unsigned reference, double step, int steps,
          double *values) {
    int status = get_real(instance, &reference, 1, values);
    for (int k = 0; k < steps && !status; k++) {
        status = do_step(instance, k * step, step, 1);
        if (!status) status = get_real(instance, &reference, 1, values + k + 1);
    }
    return status;
}
