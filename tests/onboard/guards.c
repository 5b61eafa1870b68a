/* Each bad input gets a status and leaves no mark. Wild but usable ones leave the state sound. */
#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "controller.h"

#define COUNT (sizeof(controller_inputs) / sizeof(controller_real))

static union { controller_inputs in; controller_real flat[COUNT]; } u;
static controller_state state, before;
static controller_outputs out, good;

static void draw(controller_real size) {
    for (size_t i = 0; i < COUNT; i++) u.flat[i] = size * (controller_real)(rand() % 2001 - 1000) / 1000;
    u.in.q[0] = 1, u.in.q[1] = u.in.q[2] = 0, u.in.q[3] = 0.1f;
    for (int i = 0; i < 3; i++) u.in.omega[i] /= 400, u.in.accelerometer[i] /= 40; /* within their own limits */
}

int main(void) {
    const controller_real bad[] = {NAN, INFINITY, -INFINITY, 1e30f};
    controller_init(&state);
    assert(controller_step(&state, &u.in, &out) == CONTROLLER_BAD_INPUT && out.thrust == 0); /* q is 0 */
    for (size_t n = 0; n < 4 * COUNT; n++) {
        draw(n % 3 ? 1 : 1e5f);
        assert(controller_step(&state, &u.in, &good) == CONTROLLER_OK);
        for (int i = 0; i < CONTROLLER_COMMANDS; i++) assert(isfinite(good.command[i]));
        memcpy(&before, &state, sizeof state);
        u.flat[n / 4] = bad[n % 4];
        assert(controller_step(&state, &u.in, &out) == CONTROLLER_BAD_INPUT);
        assert(!memcmp(&before, &state, sizeof state) && !memcmp(&out, &good, sizeof out));
    }
    draw(1), u.in.accelerometer[1] = 6000;
    assert(controller_step(&state, &u.in, &out) == CONTROLLER_BAD_INPUT);
    draw(1), u.in.omega[2] = -600;
    assert(controller_step(&state, &u.in, &out) == CONTROLLER_BAD_INPUT);
    draw(1);
    state.steps = 2000000000;
    return controller_step(&state, &u.in, &out) != CONTROLLER_EXPIRED;
}
