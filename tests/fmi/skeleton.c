/* An FMU for tests, FMI 2.0 or 3.0, whose behaviour tests/fmi/builder.py fills in. It follows the state machines of
 * both standards, fails on any call that they forbid, and lists that call in the file that ILLEGAL_CALLS names.
 * A model that defines LENIENT lets its outputs be read between a set and a step, as many real ones do. */
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { OK, WARNING, DISCARD, ERROR, FATAL };
enum { INSTANTIATED, CONFIGURING, INITIALISING, EVENT, CONTINUOUS, STEPPING, STEP_FAILED, TERMINATED, FAILED };

/* Kinds: structural, fixed (p) and tunable parameter, continuous (u) and discrete input, input (c) and output clock,
 * and anything else (y). A clock's values are whether it ticks, its interval, that one's qualifier, and its shift. */
typedef struct { int size, size_from; char kind; int clock; double start[16]; const char *text; } Info;

typedef struct {
    double v[32][16], z[4], t, next, stop, completed;
    char text[32][64], name[64], resources[1024];
    int mode, terminated, co_simulation, event_mode, may_return_early;
    int unread, unsettled, wants_event, again; /* set since the last step; since the last update of discrete states */
    double taken; /* a step hook may lower it, to return early */
    void *environment, (*logger)();
} M;

#if FMI == 2
#define LOG(status, ...) ((void (*)(void *, const char *, int, const char *, const char *, ...))m->logger)( \
    m->environment, m->name, status, "log", __VA_ARGS__)
#define API(name) fmi2##name
#define STATE(verb) fmi2##verb##FMUstate
#define COUNT
typedef int Boolean;
#else
#define LOG(status, ...) do { char line[256]; snprintf(line, sizeof line, __VA_ARGS__); \
    ((void (*)(void *, int, const char *, const char *))m->logger)(m->environment, status, "log", line); } while (0)
#define API(name) fmi3##name
#define STATE(verb) fmi3##verb##FMUState
#define COUNT , size_t count
typedef bool Boolean;
#endif

static int illegal(M *m, const char *function, const char *rule) {
    FILE *file = getenv("ILLEGAL_CALLS") ? fopen(getenv("ILLEGAL_CALLS"), "a") : NULL;
    if (file) fprintf(file, "%s in mode %d: not %s\n", function, m->mode, rule), fclose(file);
    LOG(ERROR, "%s: not %s", function, rule);
    m->mode = FAILED;
    return ERROR;
}
#define REQUIRE(condition) if (!(condition)) return illegal(m, __func__, #condition)
#define RUNNING (m->mode >= EVENT && m->mode <= STEPPING)
#define VARIABLES (sizeof INFO / sizeof *INFO)

#include "model.h" /* INFO, STATES, DERIVATIVES, and the hooks start, update, step, event and stop */

static M *create(const char *name, const char *resources, void *environment, void *logger, int co_simulation) {
    M *m = calloc(1, sizeof *m);
    for (size_t i = 0; i < VARIABLES; i++) {
        memcpy(m->v[i], INFO[i].start, sizeof m->v[i]);
        strcpy(m->text[i], INFO[i].text);
        if (strchr("co", INFO[i].kind)) m->v[i][0] = 0;
    }
    strcpy(m->name, name), strcpy(m->resources, resources);
    m->environment = environment, m->logger = logger, m->co_simulation = co_simulation, m->next = INFINITY;
    return m;
}

static int size(M *m, unsigned r) { return INFO[r].size_from < 0 ? INFO[r].size : m->v[INFO[r].size_from][0]; }
static int has_value(M *m, unsigned r) { return INFO[r].clock < 0 || (m->mode == EVENT && m->v[INFO[r].clock][0]); }

static int settable(M *m, unsigned r) {
    const int between_events = m->mode == CONTINUOUS || (m->mode == STEPPING && m->event_mode);
    const int live = m->mode == INITIALISING || (RUNNING && !m->terminated);
    switch (INFO[r].kind) {
    case 's': return m->mode == CONFIGURING;
    case 'p': return m->mode == INSTANTIATED;
    case 't': return m->mode == INSTANTIATED || (live && !between_events);
    case 'u': return live && has_value(m, r);
    case 'd': return live && has_value(m, r) && !between_events;
    }
    return 0;
}

static int readable(M *m, unsigned r) {
#ifndef LENIENT
    if (m->mode == STEPPING && m->unread) return 0;
#endif
    return m->mode >= INITIALISING && has_value(m, r);
}

#define GET(action) update(m); for (size_t i = 0; i < n; i++) { REQUIRE(readable(m, vr[i])); action; } return OK;
#define SET(action) for (size_t i = 0; i < n; i++) { REQUIRE(settable(m, vr[i])); action; m->unread = m->unsettled = 1; } \
    return OK;
#define ELEMENTS for (int k = 0; k < size(m, vr[i]); k++)
#define NUMBERS(Name, type) \
    int API(Get##Name)(M *m, const unsigned *vr, size_t n, type *x COUNT) { GET(ELEMENTS *x++ = m->v[vr[i]][k]) } \
    int API(Set##Name)(M *m, const unsigned *vr, size_t n, const type *x COUNT) { SET(ELEMENTS m->v[vr[i]][k] = *x++) }

NUMBERS(Boolean, Boolean)
int API(GetString)(M *m, const unsigned *vr, size_t n, const char **x COUNT) { GET(x[i] = m->text[vr[i]]) }
int API(SetString)(M *m, const unsigned *vr, size_t n, const char **x COUNT) { SET(strcpy(m->text[vr[i]], x[i])) }

static int experiment(M *m, double start, int has_stop, double stop) {
    REQUIRE(m->mode == INSTANTIATED);
    m->t = m->completed = start, m->stop = has_stop ? stop : INFINITY;
#ifdef ON_EXPERIMENT
    ON_EXPERIMENT;
#endif
    return OK;
}
int API(ExitInitializationMode)(M *m) {
    REQUIRE(m->mode == INITIALISING);
    update(m);
    m->mode = m->co_simulation && !m->event_mode ? STEPPING : EVENT, m->unread = 0, m->unsettled = 1;
    return start(m);
}
int API(Terminate)(M *m) { REQUIRE(RUNNING || m->mode == STEP_FAILED); m->mode = TERMINATED; return stop(m); }
void API(FreeInstance)(M *m) { free(m); }

int STATE(Get)(M *m, M **saved) { *saved = memcpy(*saved ? *saved : malloc(sizeof *m), m, sizeof *m); return OK; }
int STATE(Set)(M *m, const M *saved) { *m = *saved; return OK; }
int STATE(Free)(M *m, M **saved) { free(*saved), *saved = NULL; return OK; }

static int advance(M *m, double t, double h) {
    REQUIRE(m->mode == STEPPING && !m->terminated && !m->wants_event);
    REQUIRE(fabs(t - m->t) < 1e-9 && h > 0 && t + h <= m->stop);
    m->unread = 0, m->taken = h;
    const int status = step(m, h);
    REQUIRE(m->taken == h || m->may_return_early);
    if (status < DISCARD) m->t = m->completed = t + m->taken;
    else m->mode = status > DISCARD ? FAILED : FMI == 2 ? STEP_FAILED : STEPPING;
    return status;
}

static int update_discrete_states(M *m) {
    REQUIRE(m->mode == EVENT && !m->terminated);
    m->again = 0;
    for (size_t i = 0; i < VARIABLES; i++) if (INFO[i].kind == 'o') m->v[i][0] = 0;
    const int status = event(m); /* an output clock that it sets ticks in the next iteration */
    for (size_t i = 0; i < VARIABLES; i++) if (INFO[i].kind == 'c') m->v[i][0] = 0;
    m->unsettled = m->again;
    return status;
}
static int leave_event_mode(M *m, int mode) {
    REQUIRE(m->mode == EVENT && !m->unsettled && !m->terminated && m->co_simulation == (mode == STEPPING));
    m->mode = mode, m->unread = 0;
    return OK;
}
int API(EnterEventMode)(M *m) {
    REQUIRE(m->mode == CONTINUOUS || (m->mode == STEPPING && m->event_mode));
    REQUIRE(m->t == m->completed && !m->terminated);
    m->mode = EVENT, m->unsettled = 1, m->wants_event = 0;
    return OK;
}

#define EACH(list, action) for (const int *r = list; *r >= 0; r++) for (int k = 0; k < size(m, *r); k++) action
#define EXCHANGING REQUIRE(!m->co_simulation && m->mode >= INITIALISING)
int API(SetTime)(M *m, double t) {
    REQUIRE(!m->co_simulation && RUNNING && t >= m->completed && t <= m->stop);
    REQUIRE(t <= m->next + 1e-9 || m->next <= m->completed);
    m->t = t;
    return OK;
}
int API(EnterContinuousTimeMode)(M *m) { return leave_event_mode(m, CONTINUOUS); }
int API(GetContinuousStates)(M *m, double *x, size_t n) { EXCHANGING; EACH(STATES, *x++ = m->v[*r][k]); return OK; }
int API(SetContinuousStates)(M *m, const double *x, size_t n) {
    REQUIRE(m->mode == CONTINUOUS);
    EACH(STATES, m->v[*r][k] = *x++);
    return OK;
}
int API(GetEventIndicators)(M *m, double *z, size_t n) { EXCHANGING; update(m); memcpy(z, m->z, n * 8); return OK; }
int API(CompletedIntegratorStep)(M *m, Boolean _, Boolean *event, Boolean *terminate) {
    REQUIRE(m->mode == CONTINUOUS);
    m->completed = m->t, *event = *terminate = 0;
    return OK;
}
static int derivatives(M *m, double *dx) {
    EXCHANGING;
    const int status = update(m);
    EACH(DERIVATIVES, *dx++ = m->v[*r][k]);
    if (status > DISCARD) m->mode = FAILED;
    return status;
}

#if FMI == 2
NUMBERS(Real, double) NUMBERS(Integer, int)
void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources, void **callbacks) {
    return create(name, resources, callbacks[4], callbacks[0], type);
}
int fmi2SetupExperiment(M *m, int _, double tolerance, double start, int has_stop, double stop) {
    return experiment(m, start, has_stop, stop);
}
int fmi2EnterInitializationMode(M *m) { REQUIRE(m->mode == INSTANTIATED); m->mode = INITIALISING; return OK; }
int fmi2DoStep(M *m, double t, double h) { return advance(m, t, h); }
int fmi2GetRealStatus(M *m, int kind, double *value) { REQUIRE(m->mode == STEP_FAILED); *value = m->t; return OK; }
int fmi2GetBooleanStatus(M *m, int kind, int *value) { REQUIRE(m->mode == STEP_FAILED); *value = m->terminated; return OK; }
int fmi2GetDerivatives(M *m, double *dx, size_t n) { return derivatives(m, dx); }
int fmi2NewDiscreteStates(M *m, struct { int again, terminate, nominals, changed, timed; double next; } *info) {
    const int status = update_discrete_states(m);
    *info = (typeof(*info)){m->again, m->terminated, 0, 1, isfinite(m->next), m->next};
    return status;
}
#else
NUMBERS(Float64, double) NUMBERS(Float32, float)
NUMBERS(Int8, int8_t) NUMBERS(Int16, int16_t) NUMBERS(Int32, int32_t) NUMBERS(Int64, int64_t)
NUMBERS(UInt8, uint8_t) NUMBERS(UInt16, uint16_t) NUMBERS(UInt32, uint32_t) NUMBERS(UInt64, uint64_t)
int fmi3GetBinary(M *m, const unsigned *vr, size_t n, size_t *sizes, const char **x) {
    GET(sizes[i] = strlen(x[i] = m->text[vr[i]]))
}
int fmi3SetBinary(M *m, const unsigned *vr, size_t n, const size_t *sizes, const char **x) {
    SET(snprintf(m->text[vr[i]], sizes[i] + 1, "%.*s", (int)sizes[i], x[i]))
}
void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible, bool logging,
                                  bool events, bool early, void *wanted, size_t n, void *environment, void *logger) {
#ifdef REFUSES_EVENT_MODE
    if (events) return NULL;
#endif
    M *m = create(name, resources, environment, logger, 1);
    m->event_mode = events, m->may_return_early = early;
    return m;
}
void *fmi3InstantiateModelExchange(const char *name, const char *token, const char *resources, bool visible,
                                   bool logging, void *environment, void *logger) {
    return create(name, resources, environment, logger, 0);
}
int fmi3EnterInitializationMode(M *m, bool _, double tolerance, double start, bool has_stop, double stop) {
    if (experiment(m, start, has_stop, stop)) return ERROR;
    m->mode = INITIALISING;
    return OK;
}
int fmi3EnterConfigurationMode(M *m) { REQUIRE(m->mode == INSTANTIATED); m->mode = CONFIGURING; return OK; }
int fmi3ExitConfigurationMode(M *m) { REQUIRE(m->mode == CONFIGURING); m->mode = INSTANTIATED; return OK; }
int fmi3EnterStepMode(M *m) { return leave_event_mode(m, STEPPING); }
int fmi3DoStep(M *m, double t, double h, bool _, bool *event, bool *terminate, bool *early, double *reached) {
    const int status = advance(m, t, h);
    *event = m->wants_event, *early = m->taken < h, *terminate = m->terminated, *reached = m->t;
    return status;
}
int fmi3GetContinuousStateDerivatives(M *m, double *dx, size_t n) { return derivatives(m, dx); }
int fmi3UpdateDiscreteStates(M *m, bool *again, bool *terminate, bool *nominals, bool *changed, bool *timed, double *next) {
    const int status = update_discrete_states(m);
    *again = m->again, *nominals = false, *changed = true, *terminate = m->terminated;
    *timed = isfinite(m->next), *next = m->next;
    return status;
}

#define CLOCKS(modes, action) REQUIRE(modes); for (size_t i = 0; i < n; i++) { double *clock = m->v[vr[i]]; action; } \
    return OK;
#define SCHEDULING m->mode == INITIALISING || m->mode == EVENT
int fmi3SetClock(M *m, const unsigned *vr, size_t n, const bool *x) {
    CLOCKS(m->mode == EVENT, REQUIRE(INFO[vr[i]].kind == 'c' && !*clock); *clock = x[i]; m->unsettled = 1)
}
int fmi3GetClock(M *m, const unsigned *vr, size_t n, bool *x) { CLOCKS(m->mode == EVENT, x[i] = *clock) }
int fmi3GetShiftDecimal(M *m, const unsigned *vr, size_t n, double *x) { CLOCKS(SCHEDULING, x[i] = clock[3]) }
int fmi3SetIntervalDecimal(M *m, const unsigned *vr, size_t n, const double *x) { CLOCKS(SCHEDULING, clock[1] = x[i]) }
int fmi3GetIntervalDecimal(M *m, const unsigned *vr, size_t n, double *x, int *qualifiers) {
    CLOCKS(SCHEDULING, x[i] = clock[1]; qualifiers[i] = clock[2]; clock[2] = fmin(clock[2], 1))
}
#endif
