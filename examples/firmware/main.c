/* Calling the exported flight computer. Here the vehicle rests 10 cm below its reference, for one second. */
#include <stdio.h>

#include "controller.h"

static controller_state state;

/* Your estimator, your IMU and your planner go here. All use NED and FRD. */
static void read_inputs(controller_inputs *in) {
    *in = (controller_inputs){0};
    in->q[0] = 1;
    in->accelerometer[2] = -9.81f; /* as at a hover */
    in->p[2] = -1.0f;
    in->p_d[2] = -1.1f;
}

int main(void) {
    controller_inputs in;
    controller_outputs out = {0};
    controller_init(&state);
    for (int tick = 0; tick < (int)CONTROLLER_RATE_HZ; tick++) { /* in firmware, a timer calls this */
        read_inputs(&in);
        if (controller_step(&state, &in, &out) != CONTROLLER_OK) return 1; /* your failsafe goes here */
        /* Send out.command to the motors. */
    }
    printf("thrust %.4f N\n", (double)out.thrust);
    for (int i = 0; i < CONTROLLER_ROTORS; i++) printf("rotor %d: %.2f rad/s\n", i + 1, (double)out.speed[i]);
    return 0;
}
