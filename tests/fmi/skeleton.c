/* An FMU for tests, FMI 2.0 or 3.0, whose behaviour tests/fmi/builder.py fills in. It is strict about the order of
 * calls, and exports only the functions that a master has any use for. */
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { INSTANTIATED, CONFIGURING, INITIALISING, EVENT, CONTINUOUS, STEPPING };
typedef struct { int size, size_from; char kind; double start[16]; const char *text; } Info;

typedef struct {
    double v[32][16], z[4], t, next;
    char text[32][64], name[64], resources[1024];
    int mode, terminated, co_simulation;
    void *environment, (*logger)();
} M;

#if FMI == 2
#define LOG(status, ...) ((void (*)(void *, const char *, int, const char *, const char *, ...))m->logger)( \
    m->environment, m->name, status, "log", __VA_ARGS__)
#define API(name) fmi2##name
#define COUNT
typedef int Boolean;
#else
#define LOG(status, ...) do { char line[256]; snprintf(line, sizeof line, __VA_ARGS__); \
    ((void (*)(void *, int, const char *, const char *))m->logger)(m->environment, status, "log", line); } while (0)
#define API(name) fmi3##name
#define COUNT , size_t count
typedef bool Boolean;
#endif
#define REQUIRE(condition) if (!(condition)) { LOG(ERROR, "%s: not %s", __func__, #condition); return ERROR; }

#include "model.h" /* INFO, STATES, DERIVATIVES, and the hooks start, update, step, event and stop */

static M *create(const char *name, const char *resources, void *environment, void *logger, int co_simulation) {
    M *m = calloc(1, sizeof *m);
    for (size_t i = 0; i < sizeof INFO / sizeof *INFO; i++) {
        memcpy(m->v[i], INFO[i].start, sizeof m->v[i]);
        strcpy(m->text[i], INFO[i].text);
    }
    strcpy(m->name, name), strcpy(m->resources, resources);
    m->environment = environment, m->logger = logger, m->co_simulation = co_simulation, m->next = INFINITY;
    return m;
}

static int size(M *m, unsigned r) { return INFO[r].size_from < 0 ? INFO[r].size : m->v[INFO[r].size_from][0]; }

static int settable(M *m, unsigned r) {
    switch (INFO[r].kind) {
    case 's': return m->mode == CONFIGURING;
    case 'p': return m->mode == INSTANTIATED;
    case 'u': return m->mode >= INITIALISING;
    case 'd': return m->mode >= INITIALISING && m->mode != CONTINUOUS;
    }
    return 0;
}

#define NUMBERS(Name, type) \
    int API(Get##Name)(M *m, const unsigned *vr, size_t n, type *values COUNT) { \
        update(m); \
        for (size_t i = 0; i < n; i++) for (int k = 0; k < size(m, vr[i]); k++) *values++ = m->v[vr[i]][k]; \
        return OK; } \
    int API(Set##Name)(M *m, const unsigned *vr, size_t n, const type *values COUNT) { \
        for (size_t i = 0; i < n; i++) { \
            REQUIRE(settable(m, vr[i])); \
            for (int k = 0; k < size(m, vr[i]); k++) m->v[vr[i]][k] = *values++; } \
        return OK; }

NUMBERS(Boolean, Boolean)
int API(GetString)(M *m, const unsigned *vr, size_t n, const char **values COUNT) {
    update(m);
    for (size_t i = 0; i < n; i++) values[i] = m->text[vr[i]];
    return OK;
}
int API(SetString)(M *m, const unsigned *vr, size_t n, const char **values COUNT) {
    for (size_t i = 0; i < n; i++) { REQUIRE(settable(m, vr[i])); strcpy(m->text[vr[i]], values[i]); }
    return OK;
}

int API(EnterInitializationMode)(M *m) { m->mode = INITIALISING; return OK; }
int API(ExitInitializationMode)(M *m) { m->mode = m->co_simulation ? STEPPING : EVENT; return start(m); }
int API(Terminate)(M *m) { return stop(m); }
void API(FreeInstance)(M *m) { free(m); }

static int advance(M *m, double t, double h) {
    REQUIRE(m->mode == STEPPING && fabs(t - m->t) < 1e-9);
    const int status = step(m, h);
    if (status < DISCARD) m->t = t + h;
    return status;
}

#define EACH(list, action) for (const int *r = list; *r >= 0; r++) for (int k = 0; k < size(m, *r); k++) action
int API(SetTime)(M *m, double t) { m->t = t; return OK; }
int API(EnterEventMode)(M *m) { REQUIRE(m->mode == CONTINUOUS); m->mode = EVENT; return OK; }
int API(EnterContinuousTimeMode)(M *m) { REQUIRE(m->mode == EVENT); m->mode = CONTINUOUS; return OK; }
int API(GetContinuousStates)(M *m, double *x, size_t n) { EACH(STATES, *x++ = m->v[*r][k]); return OK; }
int API(SetContinuousStates)(M *m, const double *x, size_t n) {
    REQUIRE(m->mode == CONTINUOUS);
    EACH(STATES, m->v[*r][k] = *x++);
    return OK;
}
int API(GetEventIndicators)(M *m, double *z, size_t n) { update(m); memcpy(z, m->z, n * sizeof *z); return OK; }
int API(CompletedIntegratorStep)(M *m, Boolean _, Boolean *event, Boolean *terminate) {
    *event = *terminate = 0;
    return OK;
}
static int derivatives(M *m, double *dx) { const int status = update(m); EACH(DERIVATIVES, *dx++ = m->v[*r][k]); return status; }

#if FMI == 2
NUMBERS(Real, double) NUMBERS(Integer, int)
void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources, void **callbacks) {
    return create(name, resources, callbacks[4], callbacks[0], type);
}
int fmi2SetupExperiment(M *m) { return OK; }
int fmi2DoStep(M *m, double t, double h) { return advance(m, t, h); }
int fmi2GetRealStatus(M *m, int kind, double *value) { *value = m->t; return OK; }
int fmi2GetBooleanStatus(M *m, int kind, int *value) { *value = m->terminated; return OK; }
int fmi2GetDerivatives(M *m, double *dx, size_t n) { return derivatives(m, dx); }
int fmi2NewDiscreteStates(M *m, struct { int again, terminate, nominals, changed, timed; double next; } *info) {
    REQUIRE(m->mode == EVENT);
    const int status = event(m);
    *info = (typeof(*info)){0, m->terminated, 0, 1, isfinite(m->next), m->next};
    return status;
}
#else
NUMBERS(Float64, double) NUMBERS(Float32, float)
NUMBERS(Int8, int8_t) NUMBERS(Int16, int16_t) NUMBERS(Int32, int32_t) NUMBERS(Int64, int64_t)
NUMBERS(UInt8, uint8_t) NUMBERS(UInt16, uint16_t) NUMBERS(UInt32, uint32_t) NUMBERS(UInt64, uint64_t)
int fmi3GetBinary(M *m, const unsigned *vr, size_t n, size_t *sizes, const char **values) {
    fmi3GetString(m, vr, n, values, n);
    for (size_t i = 0; i < n; i++) sizes[i] = strlen(values[i]);
    return OK;
}
int fmi3SetBinary(M *m, const unsigned *vr, size_t n, const size_t *sizes, const char **values) {
    for (size_t i = 0; i < n; i++) snprintf(m->text[vr[i]], sizes[i] + 1, "%.*s", (int)sizes[i], values[i]);
    return OK;
}
void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible, bool logging,
                                  bool events, bool early, void *wanted, size_t n, void *environment, void *logger) {
    return create(name, resources, environment, logger, 1);
}
void *fmi3InstantiateModelExchange(const char *name, const char *token, const char *resources, bool visible,
                                   bool logging, void *environment, void *logger) {
    return create(name, resources, environment, logger, 0);
}
int fmi3EnterConfigurationMode(M *m) { m->mode = CONFIGURING; return OK; }
int fmi3ExitConfigurationMode(M *m) { m->mode = INSTANTIATED; return OK; }
int fmi3DoStep(M *m, double t, double h, bool _, bool *event, bool *terminate, bool *early, double *reached) {
    const int status = advance(m, t, h);
    *event = *early = false, *terminate = m->terminated, *reached = m->t;
    return status;
}
int fmi3GetContinuousStateDerivatives(M *m, double *dx, size_t n) { return derivatives(m, dx); }
int fmi3UpdateDiscreteStates(M *m, bool *again, bool *terminate, bool *nominals, bool *changed, bool *timed, double *next) {
    REQUIRE(m->mode == EVENT);
    const int status = event(m);
    *again = *nominals = false, *changed = true, *terminate = m->terminated, *timed = isfinite(m->next), *next = m->next;
    return status;
}
#endif
