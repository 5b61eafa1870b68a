/* The integrator behind fmi2DoStep: Dormand and Prince's explicit 5(4) pair, with step-size control.
 *
 * Every call begins with the whole communication step, so that a result depends on the state alone and not on the
 * calls before it. At a flight controller's rate that first attempt is nearly always accepted.
 */

#define STAGES 7

static const double NODES[STAGES] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
static const double WEIGHTS[STAGES][STAGES - 1] = {
    {0},
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}, /* the fifth-order solution */
};
static const double ERROR_WEIGHTS[STAGES] = {
    71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40,
};

/* Step the states in `values` from (t, x) by h, given rates[0]. Returns the error as a multiple of the tolerance. */
static double attempt(double *values, double t, const double *x, double h, double rates[][N_STATES + 1],
                      double tolerance) {
    double *next = values + FIRST_STATE, worst = 0;
#pragma GCC unroll 7
    for (int stage = 1; stage < STAGES; stage++) {
        for (int i = 0; i < N_STATES; i++) {
            double slope = 0;
#pragma GCC unroll 7
            for (int j = 0; j < stage; j++) slope += WEIGHTS[stage][j] * rates[j][i];
            next[i] = x[i] + h * slope;
        }
        values[0] = t + NODES[stage] * h;
        if (stage < STAGES - 1) evaluate(model_rates, values, rates[stage]);
    }
    evaluate(model_update, values, values + FIRST_DERIVATIVE); /* the last stage is the step's end */
    memcpy(rates[STAGES - 1], values + FIRST_DERIVATIVE, N_STATES * sizeof(double));
    for (int i = 0; i < N_STATES; i++) {
        double slope = 0;
#pragma GCC unroll 7
        for (int j = 0; j < STAGES; j++) slope += ERROR_WEIGHTS[j] * rates[j][i];
        double error = fabs(h * slope) / (tolerance * (1 + fabs(next[i])));
        if (!isfinite(error) || !isfinite(next[i])) return INFINITY;
        if (error > worst) worst = error;
    }
    return worst;
}

/* Advance all `values` from time t by `span`. Returns 0 if the solution stops being finite. */
static int integrate(double *values, double t, double span, double tolerance) {
    /* A step this short is accepted whatever its error. That is how the solver crosses a jump in an if-expression,
     * and why a switch that chatters costs time but does not stall it. */
    const double shortest = fmin(1e-7, 1e-4 * span);
    double x[N_STATES + 1], rates[STAGES][N_STATES + 1], done = 0, h = span;

    values[0] = t;
    memcpy(x, values + FIRST_STATE, N_STATES * sizeof(double));
    evaluate(model_rates, values, rates[0]);
    for (;;) {
        const int last = h >= span - done;
        if (last) h = span - done;
        const double error = attempt(values, t + done, x, h, rates, tolerance);
        if (error <= 1 || h <= shortest) {
            if (isinf(error)) return 0;
            if (last) return 1;
            done += h;
            memcpy(x, values + FIRST_STATE, N_STATES * sizeof(double));
            memcpy(rates[0], rates[STAGES - 1], sizeof rates[0]); /* the last stage is the next step's first */
        }
        h = fmax(shortest, h * fmin(5, fmax(0.2, 0.9 * pow(error, -0.2))));
    }
}
