model Generic "A multirotor with up to eight rotors, in NED and FRD. Its velocity state is along the body's axes"
  parameter Real swapped = 0 "1: the quaternion product is in the wrong order";
  parameter Real m = 1.5;
  parameter Real J[9] = {0.02, 0, 0, 0, 0.02, 0, 0, 0, 0.04};
  parameter Real J_inv[9] = {50, 0, 0, 0, 50, 0, 0, 0, 25};
  parameter Real kf = 1e-5;
  parameter Real km = 2e-7;
  parameter Real lag = 0.02, slower_down = 1 "The lag, and its factor when the speed falls";
  parameter Real rotor_inertia = 0;
  parameter Real efficiency[8] = fill(1.0, 8);
  parameter Real quadratic_drag = 0 "1/m";
  parameter Real hub_drag = 0, hub_z = 0 "The rotors' sideways force over speed and airspeed, and where it acts";
  parameter Real point_z = 0 "Of the point whose position and velocity are given";
  parameter Real ground = 0 "1: it starts on a sprung floor";
  parameter Real drag = 0 "1/s";
  parameter Real damping = 0 "1/s";
  parameter Real x[8] = fill(0.0, 8), y[8] = fill(0.0, 8), spin[8] = fill(0.0, 8) "A spin of 0: no rotor";
  parameter Real ax[8] = fill(0.0, 8), ay[8] = fill(0.0, 8), az[8] = fill(-1.0, 8);
  parameter Real low = 0, high = 1, top = 1000 "The command's range, and the speed at its end";
  parameter Real bend = 1e-6 "How the speed saturates with the command";
  input Real u[8];
  output Real p[3], vb[3];
  output Real q[4](start = {1, 0, 0, 0}, each fixed = true);
  output Real om[3](each start = 0, each fixed = true);
protected
  Real centre[3](each start = 0, each fixed = true), v[3](each start = 0, each fixed = true);
  Real w[8](each start = 0, each fixed = true), gap[8], dw[8], f[8], d[8], R[3, 3], M[3], H[3], support;
equation
  for i in 1:8 loop
    gap[i] = top*(1 - exp(-bend*min(max((u[i] - low)/(high - low), 0), 1)))/(1 - exp(-bend)) - w[i];
    dw[i] = (max(gap[i], 0) + min(gap[i], 0)/slower_down)/lag;
    der(w[i]) = dw[i];
    f[i] = efficiency[i]*kf*(spin[i]*w[i])^2;
    d[i] = spin[i]*(efficiency[i]*km*w[i]^2 + rotor_inertia*dw[i]);
  end for;
  R = identity(3) + 2*q[1]*skew(q[2:4]) + 2*skew(q[2:4])*skew(q[2:4]);
  H = -hub_drag*((spin .* spin)*w)*{v[1], v[2], 0};
  support = ground*max(0, 2000*max(centre[3], 0) + 60*(R[3, :]*v)*min(1000*max(centre[3], 0), 1));
  der(centre) = R*v;
  der(v) = -cross(om, v) + ({f*ax, f*ay, f*az} + H)/m + transpose(R)*{0, 0, 9.81 - support}
    - (drag + quadratic_drag*sqrt(v*v + 1e-9))*v;
  p = centre + R*{0, 0, point_z};
  vb = v + cross(om, {0, 0, point_z});
  der(q[1]) = -0.5*q[2:4]*om;
  der(q[2:4]) = 0.5*(q[1]*om + (1 - 2*swapped)*cross(q[2:4], om));
  M = {(y .* az)*f - d*ax, -(x .* az)*f - d*ay, (x .* ay - y .* ax)*f - d*az} + cross({0, 0, hub_z}, H)
    - cross(om, {J[1:3]*om, J[4:6]*om, J[7:9]*om});
  der(om) = {J_inv[1:3]*M, J_inv[4:6]*M, J_inv[7:9]*M} - damping*om;
end Generic;
