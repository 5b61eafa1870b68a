"""The benchmark as one ODE with a sampled controller, written apart from the product and sharing none of its code."""

import numpy as np

J = np.array([0.02, 0.02, 0.04])
SIDE, KF = 0.25 / np.sqrt(2), 1.2e-5
MIXER = np.array([[1, 1, 1, 1], [-SIDE, SIDE, SIDE, -SIDE], [SIDE, -SIDE, SIDE, -SIDE], [0.06, 0.06, -0.06, -0.06]])
E3 = np.array([0.0, 0, 1])


def hat(a):
    return np.array([[0, -a[2], a[1]], [a[2], 0, -a[0]], [-a[1], a[0], 0]])


def true_disturbance(t, v, omega, scale):
    force = np.array([0.22, 0.275, 0.845 * np.sin(1.224 * t)]) - 0.08 * v
    return scale * force, scale * (0.078 * np.sin(1.06 * t) * E3 - 0.005 * omega)


def fly(dist_scale, trans_scale, duration, h=0.002):
    """The position error, the thrust and the torque at each sample."""

    def rates(t, x, command):
        v, R, omega, speed = x[3:6], x[6:15].reshape(3, 3), x[15:18], x[18:]
        wrench, (force, moment), spin = MIXER @ (KF * speed**2), true_disturbance(t, v, omega, dist_scale), hat(omega)
        a, alpha = 9.81 * E3 - wrench[0] * R[:, 2] + force, (wrench[1:] + moment - spin @ (J * omega)) / J
        return np.concatenate([v, a, (R @ spin).ravel(), alpha, (command - speed) / 0.02])

    x = np.array([0.05, -0.03, -0.56, 0, 0, 0, *np.eye(3).ravel(), 0, 0, 0, *[np.sqrt(9.81 / 4 / KF)] * 4])
    size, w, phase = np.array([1, 0.5, 0.1]), np.array([0.55, 1.1, 0.5]), np.array([0, 0, np.pi / 2])
    rows = []
    for t in np.arange(round(duration / h) + 1) * h:
        R, omega, wave = x[6:15].reshape(3, 3), x[15:18], size * np.sin(w * t + phase)
        e_p, e_v = x[:3] - (wave - 1.1 * E3), x[3:6] - size * w * np.cos(w * t + phase)
        F = trans_scale * ([4.5, 4.5, 9.43] * e_p + [4, 4, 4.54] * e_v) + 9.81 * E3 + w**2 * wave
        b3 = F / np.linalg.norm(F)
        b2 = hat(b3)[:, 0] / np.linalg.norm(hat(b3)[:, 0])
        error = np.array([hat(b2) @ b3, b2, b3]) @ R
        e_R = (error - error.T)[[2, 0, 1], [1, 2, 0]] / 2
        wrench = np.array([F @ R[:, 2], *(hat(omega) @ (J * omega) - [8.12, 8.12, 2] * e_R - [0.7, 0.7, 0.5] * omega)])
        rows.append([np.linalg.norm(e_p), *wrench])
        command = np.sqrt(np.clip(np.linalg.solve(MIXER, wrench) / KF, 0, 1e6))
        k1 = rates(t, x, command)
        k2 = rates(t + h / 2, x + h / 2 * k1, command)
        k3 = rates(t + h / 2, x + h / 2 * k2, command)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(t + h, x + h * k3, command))
    rows = np.array(rows)
    return rows[:, 0], rows[:, 1], rows[:, 2:]
