model Generic "A multirotor with up to eight rotors, in NED and FRD. Its velocity state is along the body's axes"
  parameter Real swapped = 0 "1: the quaternion product is in the wrong order";
  parameter Real m = 1.5;
  parameter Real J[9] = {0.02, 0, 0, 0, 0.02, 0, 0, 0, 0.04};
  parameter Real J_inv[9] = {50, 0, 0, 0, 50, 0, 0, 0, 25};
  parameter Real kf = 1e-5;
  parameter Real km = 2e-7;
  parameter Real lag = 0.02;
  parameter Real drag = 0 "1/s";
  parameter Real damping = 0 "1/s";
  parameter Real x[8] = fill(0.0, 8), y[8] = fill(0.0, 8), spin[8] = fill(0.0, 8) "A spin of 0: no rotor";
  parameter Real ax[8] = fill(0.0, 8), ay[8] = fill(0.0, 8), az[8] = fill(-1.0, 8);
  parameter Real low = 0, high = 1, top = 1000 "The command's range, and the speed at its end";
  parameter Real bend = 1e-6 "How the speed saturates with the command";
  input Real u[8];
  output Real p[3](each start = 0, each fixed = true);
  output Real vb[3](each start = 0, each fixed = true);
  output Real q[4](start = {1, 0, 0, 0}, each fixed = true);
  output Real om[3](each start = 0, each fixed = true);
protected
  Real w[8](each start = 0, each fixed = true), f[8], d[8], R[3, 3], M[3];
equation
  for i in 1:8 loop
    lag*der(w[i]) = top*(1 - exp(-bend*min(max((u[i] - low)/(high - low), 0), 1)))/(1 - exp(-bend)) - w[i];
    f[i] = kf*(spin[i]*w[i])^2;
    d[i] = km*spin[i]*w[i]^2;
  end for;
  R = identity(3) + 2*q[1]*skew(q[2:4]) + 2*skew(q[2:4])*skew(q[2:4]);
  der(p) = R*vb;
  der(vb) = -cross(om, vb) + {f*ax, f*ay, f*az}/m + transpose(R)*{0, 0, 9.81} - drag*vb;
  der(q[1]) = -0.5*q[2:4]*om;
  der(q[2:4]) = 0.5*(q[1]*om + (1 - 2*swapped)*cross(q[2:4], om));
  M = {(y .* az)*f - d*ax, -(x .* az)*f - d*ay, (x .* ay - y .* ax)*f - d*az} - cross(om, {J[1:3]*om, J[4:6]*om, J[7:9]*om});
  der(om) = {J_inv[1:3]*M, J_inv[4:6]*M, J_inv[7:9]*M} - damping*om;
end Generic;
