/* Five cars in a row. The first has a throttle and a brake, and each other one reacts to its gap to the one before it. */

enum { CARS = 5, PIECES = 20, SAMPLES = 1001, STEPS_PER_SAMPLE = 50 };
enum mode { KEEPING, CHASING, BRAKING };

/* `inputs` holds the throttle's 20 levels and then the brake's. `positions` gets a row of five for each 0.1 s. */
void simulate(const double *inputs, double *positions) {
    const double step = 0.002;
    double y[CARS] = {0, 10, 20, 30, 40}, v[CARS] = {0};
    enum mode modes[CARS] = {KEEPING};
    for (int sample = 0; sample < SAMPLES; sample++) {
        int piece = sample < SAMPLES - 1 ? sample * PIECES / (SAMPLES - 1) : PIECES - 1;
        for (int car = 0; car < CARS; car++) positions[sample * CARS + car] = y[car];
        for (int count = 0; count < STEPS_PER_SAMPLE; count++) {
            for (int car = CARS - 1; car > 0; car--) {
                double gap = y[car] - y[car - 1];
                if (modes[car] == KEEPING) modes[car] = gap >= 15 ? CHASING : gap <= 5 ? BRAKING : KEEPING;
                else if (modes[car] == CHASING && gap <= 10) modes[car] = KEEPING;
                else if (modes[car] == BRAKING && gap >= 20) modes[car] = CHASING;
                y[car] += step * (modes[car] == KEEPING ? v[car] : -v[car]);
                v[car] += step * (modes[car] == KEEPING ? 0 : modes[car] == CHASING ? 1 : -v[car]);
            }
            y[0] += step * v[0];
            v[0] -= step * (inputs[piece] + inputs[PIECES + piece] * v[0]);
        }
    }
}
