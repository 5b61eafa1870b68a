/* FMI 2.0, Co-Simulation and Model Exchange, around the equations that pycosim generates from a Modelica class.
 *
 * This file is the same for every model. All values, of any type, live in one array of doubles that is indexed by
 * value reference. model.h describes the array and equations.c computes it.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"

typedef enum { NEVER, BEFORE_START, ANY_TIME } Settable;
typedef struct {
    double start;
    Settable settable;
    const char *name;
} Variable;

#include "model.h"

/* CasADi's calling convention. Scalar expressions need none of its work space. */
typedef int Equations(const double **in, double **out, long long *integers, double *reals, int memory);
Equations model_initial, model_tune, model_hold, model_rates, model_update, model_assertions;

static void evaluate(Equations *equations, const double *values, double *result) {
    equations(&values, &result, NULL, NULL, 0);
}

#include "solver.h"

#define DEFAULT_TOLERANCE 1e-9

typedef struct {
    double values[N_VALUES + N_HELD];
    double tolerance;
    int started; /* initialisation is over */
    int stale;   /* the computed values do not reflect the latest change */
    int held;    /* the held terms reflect the inputs and the parameters */
} State;

typedef struct {
    State state;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[];
} Instance;

#define STATE(c) (&((Instance *)(c))->state)

static fmi2Status fail(fmi2Component c, const char *format, const char *detail) {
    Instance *instance = c;
    if (instance->logger)
        instance->logger(instance->environment, instance->name, fmi2Error, "logStatusError", format, detail);
    return fmi2Error;
}

static void hold(State *s) {
    if (!s->held) evaluate(model_hold, s->values, s->values + N_VALUES);
    s->held = 1;
}

static double *refresh(fmi2Component c) {
    State *s = STATE(c);
    if (s->stale) {
        if (!s->started) {
            double result[N_VALUES];
            evaluate(model_initial, s->values, result);
            memcpy(s->values + FIRST_CALCULATED, result, (FIRST_DERIVATIVE - FIRST_CALCULATED) * sizeof(double));
            s->held = 0;
        }
        hold(s);
        evaluate(model_update, s->values, s->values + FIRST_DERIVATIVE);
        s->stale = 0;
    }
    return s->values;
}

static fmi2Status check_assertions(fmi2Component c) {
    double holds[N_ASSERTIONS + 1];
    evaluate(model_assertions, refresh(c), holds);
    for (int i = 0; i < N_ASSERTIONS; i++)
        if (!holds[i]) return fail(c, "%s", ASSERTIONS[i]);
    return fmi2OK;
}

/* Life cycle */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c) {
    State *s = STATE(c);
    for (int i = 0; i < N_VALUES; i++) s->values[i] = VARIABLES[i].start;
    s->tolerance = DEFAULT_TOLERANCE;
    s->started = 0;
    s->stale = 1;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    Instance *instance = name && guid && callbacks ? malloc(sizeof(Instance) + strlen(name) + 1) : NULL;
    if (!instance) return NULL;
    strcpy(instance->name, name);
    instance->logger = callbacks->logger;
    instance->environment = callbacks->componentEnvironment;
    if (strcmp(guid, MODEL_GUID) != 0) {
        fail(instance, "the GUID %s is not this model's", guid);
        free(instance);
        return NULL;
    }
    fmi2Reset(instance);
    return instance;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    if (has_tolerance && tolerance > 0) STATE(c)->tolerance = tolerance;
    return fmi2SetTime(c, start);
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    const fmi2Status status = check_assertions(c);
    STATE(c)->started = 1;
    return status;
}

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String names[]) { return fmi2OK; }
fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }
void fmi2FreeInstance(fmi2Component c) { free(c); }

/* Values */

/* Let the calculated parameters follow a tunable one. */
static void recalculate(double *values) {
    double result[N_VALUES];
    evaluate(model_tune, values, result);
    memcpy(values + FIRST_CALCULATED, result, (FIRST_STATE - FIRST_CALCULATED) * sizeof(double));
}

#define ACCESSORS(Type)                                                                                          \
    fmi2Status fmi2Get##Type(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2##Type out[]) {       \
        const double *values = refresh(c);                                                                       \
        for (size_t i = 0; i < n; i++) {                                                                         \
            if (vr[i] >= N_VALUES) return fail(c, "%s: unknown value reference", __func__);                      \
            out[i] = (fmi2##Type)values[vr[i]];                                                                  \
        }                                                                                                        \
        return fmi2OK;                                                                                           \
    }                                                                                                            \
    fmi2Status fmi2Set##Type(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2##Type in[]) {  \
        State *s = STATE(c);                                                                                     \
        int tuned = 0;                                                                                           \
        for (size_t i = 0; i < n; i++) {                                                                         \
            if (vr[i] >= N_VALUES) return fail(c, "%s: unknown value reference", __func__);                      \
            if (VARIABLES[vr[i]].settable < (s->started ? ANY_TIME : BEFORE_START))                              \
                return fail(c, "%s cannot be set now", VARIABLES[vr[i]].name);                                   \
            s->values[vr[i]] = in[i];                                                                            \
            tuned |= vr[i] < FIRST_INPUT;                                                                        \
            s->stale = 1;                                                                                        \
            s->held = 0;                                                                                         \
        }                                                                                                        \
        if (tuned && s->started) recalculate(s->values);                                                         \
        return fmi2OK;                                                                                           \
    }

ACCESSORS(Real)
ACCESSORS(Integer)
ACCESSORS(Boolean)

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved) {
    if (!*saved && !(*saved = malloc(sizeof(State)))) return fail(c, "%s: out of memory", __func__);
    *(State *)*saved = *STATE(c);
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved) {
    *STATE(c) = *(State *)saved;
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved) {
    free(*saved);
    *saved = NULL;
    return fmi2OK;
}

/* Co-Simulation */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real t, fmi2Real h, fmi2Boolean no_rollback) {
    State *s = STATE(c);
    if (!(h >= 0 && isfinite(h))) return fail(c, "%s: the step must be finite and not negative", __func__);
    hold(s);
    if (!integrate(s->values, t, h, s->tolerance))
        return fail(c, "%s: the states are no longer finite. The model diverges, or it is too stiff", __func__);
    s->values[0] = t + h;
    s->stale = 0;
    return N_ASSERTIONS ? check_assertions(c) : fmi2OK;
}

/* Model Exchange. There are no events. */

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real t) {
    STATE(c)->values[0] = t;
    STATE(c)->stale = 1;
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    if (N_STATES) memcpy(STATE(c)->values + FIRST_STATE, x, N_STATES * sizeof(double));
    STATE(c)->stale = 1;
    return fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    if (N_STATES) memcpy(x, refresh(c) + FIRST_STATE, N_STATES * sizeof(double));
    return fmi2OK;
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real rates[], size_t n) {
    if (N_STATES) memcpy(rates, refresh(c) + FIRST_DERIVATIVE, N_STATES * sizeof(double));
    return fmi2OK;
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) {
    for (size_t i = 0; i < n; i++) nominals[i] = 1;
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback, fmi2Boolean *event,
                                       fmi2Boolean *terminate) {
    *event = *terminate = fmi2False;
    return check_assertions(c);
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    memset(info, 0, sizeof *info);
    return fmi2OK;
}

fmi2Status fmi2EnterEventMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) { return fmi2OK; }

/* The standard wants these exported even by an FMU that declares none of their capabilities. */

#define UNSUPPORTED(name, ...) \
    fmi2Status name(fmi2Component c, __VA_ARGS__) { return fail(c, "%s is not supported", #name); }
#define NO_STATUS(name, Type) \
    fmi2Status name(fmi2Component c, const fmi2StatusKind kind, Type *value) { return fmi2Discard; }

UNSUPPORTED(fmi2GetString, const fmi2ValueReference vr[], size_t n, fmi2String out[])
UNSUPPORTED(fmi2SetString, const fmi2ValueReference vr[], size_t n, const fmi2String in[])
UNSUPPORTED(fmi2SerializedFMUstateSize, fmi2FMUstate saved, size_t *size)
UNSUPPORTED(fmi2SerializeFMUstate, fmi2FMUstate saved, fmi2Byte bytes[], size_t size)
UNSUPPORTED(fmi2DeSerializeFMUstate, const fmi2Byte bytes[], size_t size, fmi2FMUstate *saved)
UNSUPPORTED(fmi2GetDirectionalDerivative, const fmi2ValueReference unknown[], size_t n_unknown,
            const fmi2ValueReference known[], size_t n_known, const fmi2Real seed[], fmi2Real out[])
UNSUPPORTED(fmi2SetRealInputDerivatives, const fmi2ValueReference vr[], size_t n, const fmi2Integer order[],
            const fmi2Real in[])
UNSUPPORTED(fmi2GetRealOutputDerivatives, const fmi2ValueReference vr[], size_t n, const fmi2Integer order[],
            fmi2Real out[])
NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetRealStatus, fmi2Real)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetBooleanStatus, fmi2Boolean)
NO_STATUS(fmi2GetStringStatus, fmi2String)

fmi2Status fmi2CancelStep(fmi2Component c) { return fail(c, "%s is not supported", __func__); }
