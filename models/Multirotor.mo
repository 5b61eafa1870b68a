package Multirotor "A multirotor as a rigid body and a set of rotors"

  package Units "The SI quantities that the models use"
    type Time = Real(final quantity = "Time", final unit = "s");
    type Length = Real(final quantity = "Length", final unit = "m");
    type Velocity = Real(final quantity = "Velocity", final unit = "m/s");
    type Acceleration = Real(final quantity = "Acceleration", final unit = "m/s2");
    type Angle = Real(final quantity = "Angle", final unit = "rad");
    type AngularVelocity = Real(final quantity = "AngularVelocity", final unit = "rad/s");
    type Mass = Real(final quantity = "Mass", final unit = "kg", min = 0);
    type Inertia = Real(final quantity = "MomentOfInertia", final unit = "kg.m2", min = 0);
    type Force = Real(final quantity = "Force", final unit = "N");
    type Torque = Real(final quantity = "Torque", final unit = "N.m");
  end Units;

  package Quaternions "Unit quaternions (w, x, y, z) that turn body axes into world axes"

    function rotate "Express a vector of the body frame in the world frame"
      input Real q[4] "Attitude, of unit length";
      input Real body[3] "The vector in the body frame";
      output Real world[3] "The vector in the world frame";
    algorithm
      world := toMatrix(q)*body;
    end rotate;

    function toMatrix "The rotation matrix of an attitude"
      input Real q[4] "Attitude, of unit length";
      output Real R[3, 3];
    algorithm
      R := identity(3) + 2*(q[1]*skew(q[2:4]) + skew(q[2:4])*skew(q[2:4]));
      annotation(Inline = true);
    end toMatrix;

    function rate "The derivative of an attitude: half the product of q and (0, omega)"
      input Real q[4] "Attitude";
      input Units.AngularVelocity omega[3] "Angular velocity in the body frame";
      output Real q_dot[4](each unit = "1/s");
    algorithm
      q_dot := 0.5*{
        -q[2]*omega[1] - q[3]*omega[2] - q[4]*omega[3],
         q[1]*omega[1] + q[3]*omega[3] - q[4]*omega[2],
         q[1]*omega[2] + q[4]*omega[1] - q[2]*omega[3],
         q[1]*omega[3] + q[2]*omega[2] - q[3]*omega[1]};
      annotation(Inline = true);
    end rate;

  end Quaternions;

  function pointInertia "The inertia that a point mass has about another point"
    input Units.Mass mass;
    input Units.Length offset[3] "From the one to the other";
    output Real inertia[3, 3](each unit = "kg.m2");
  algorithm
    inertia := mass*((offset*offset)*identity(3) - outerProduct(offset, offset));
  end pointInertia;

  function inverse "The inverse of a 3-by-3 matrix, by its cofactors"
    input Real A[3, 3];
    output Real A_inv[3, 3];
  algorithm
    A_inv := {cross(A[:, 2], A[:, 3]), cross(A[:, 3], A[:, 1]), cross(A[:, 1], A[:, 2])}
      /(A[:, 1]*cross(A[:, 2], A[:, 3]));
  end inverse;

  partial model Body "A rigid body with a payload, under gravity, the rotors, a disturbance and its surroundings"
    parameter Units.Mass mass = 1 "Mass, without the payload";
    parameter Units.Inertia inertia[3] = {0.02, 0.02, 0.04} "Principal moments of inertia, about the body axes";
    parameter Units.Length center_of_mass[3] = {0, 0, 0} "Without the payload, from the body's origin";
    parameter Units.Mass payload_mass = 0 "A point mass that is fixed to the body";
    parameter Units.Length payload_position[3] = {0, 0, 0} "From the body's origin";
    parameter Units.Acceleration gravity = 9.81 "Acceleration of gravity";

    parameter Real dist_scale(unit = "1") = 0 "Factor on the whole disturbance";
    parameter Units.Force dist_force[3] = {0.22, 0.275, 0} "Steady force, world frame";
    parameter Real dist_drag(unit = "N.s/m") = 0.08 "Linear drag";
    parameter Units.Force dist_heave = 0.845 "Amplitude of the vertical force";
    parameter Units.AngularVelocity dist_heave_frequency = 1.224 "Frequency of the vertical force";
    parameter Real dist_damping(unit = "N.m.s/rad") = 0.005 "Rotational drag";
    parameter Units.Torque dist_yaw = 0.078 "Amplitude of the yaw moment";
    parameter Units.AngularVelocity dist_yaw_frequency = 1.06 "Frequency of the yaw moment";
    parameter Units.Time dist_shift = 0 "How far both oscillations run ahead of the clock";

    parameter Units.Length p_start[3] = {0.05, -0.03, -0.56} "Initial position";
    parameter Units.Velocity v_start[3] = {0, 0, 0} "Initial velocity";
    parameter Real q_start[4](each unit = "1") = {1, 0, 0, 0} "Initial attitude, of any length but zero";
    parameter Units.AngularVelocity omega_start[3] = {0, 0, 0} "Initial angular velocity";

    input Units.Force thrust(start = 0) "Total thrust, along the body's -z axis";
    input Units.Torque torque[3](each start = 0) "Torque about the body's origin, body frame";

    output Units.Length p[3](start = p_start, each fixed = true) "Position of the body's origin, world frame";
    output Units.Velocity v[3](start = v_start, each fixed = true) "Its velocity, world frame";
    output Real q[4](each unit = "1") "Attitude (w, x, y, z), from body to world";
    output Units.AngularVelocity omega[3](start = omega_start, each fixed = true) "Angular velocity, body frame";

    Units.Force disturbance_force[3] "The force that the controller does not know, world frame";
    Units.Torque disturbance_moment[3] "The moment that the controller does not know, body frame";

  protected
    Real attitude[4](start = q_start, each fixed = true)
      "A multiple of q. Its equation is linear, so a solver's drift in its length does not reach q";
    parameter Units.Mass m_all = mass + payload_mass;
    parameter Units.Length c_all[3] = (mass*center_of_mass + payload_mass*payload_position)/m_all "The common centre";
    parameter Real J_all[3, 3](each unit = "kg.m2") = diagonal(inertia) + pointInertia(mass, center_of_mass - c_all)
      + pointInertia(payload_mass, payload_position - c_all) "About the common centre";
    parameter Real J_inv[3, 3](each unit = "1/(kg.m2)") = inverse(J_all)
      "Given J_all*der(omega) = M_all, OpenModelica would divide by a product of inertia, which may be zero";
    Real R_wb[3, 3](each unit = "1") "From body to world";
    Units.Force outer_force[3] "Of the surroundings, at the body's origin, body frame";
    Units.Torque outer_moment[3] "Of the surroundings, about the body's origin, body frame";
    Units.Force F_all[3] = {0, 0, -thrust} + outer_force;
    Units.Torque M_all[3] "About the common centre, with the gyroscopic moment";
    Units.Acceleration a_centre[3] "Of the common centre, relative to the body's origin, body frame";

  equation
    assert(mass > 0 and min(inertia) > 0, "mass and inertia must be positive");
    assert(q_start*q_start > 0, "q_start must not be zero");

    disturbance_force = dist_scale*(
      dist_force + {0, 0, dist_heave*sin(dist_heave_frequency*(time + dist_shift))} - dist_drag*v);
    disturbance_moment = dist_scale*(
      {0, 0, dist_yaw*sin(dist_yaw_frequency*(time + dist_shift))} - dist_damping*omega);

    der(p) = v;
    der(attitude) = Quaternions.rate(attitude, omega);
    q = attitude/sqrt(attitude*attitude);
    R_wb = Quaternions.toMatrix(q);
    // Newton and Euler at the common centre. The states are the origin's, so they do not jump when a payload drops.
    m_all*(der(v) + R_wb*a_centre) = {0, 0, m_all*gravity} + R_wb*F_all + disturbance_force;
    der(omega) = J_inv*M_all;
    a_centre = cross(der(omega), c_all) + cross(omega, cross(omega, c_all));
    M_all = torque + outer_moment - cross(c_all, F_all) + disturbance_moment - cross(omega, J_all*omega);

    annotation(Documentation(info = "<html>
<p>Equation (1) of Colombo, Beckers and Giribet, <em>Aggressiveness-Aware Learning-based Control of Quadrotor UAVs
with Safety Guarantees</em>, with a quaternion for the attitude.</p>
<p>The disturbance has the parts that the paper names: drag, a lateral wind, and oscillations in the vertical force
and the yaw moment. The paper does not publish their sizes; the defaults were fitted to its results. It acts
at the centre of mass.</p>
</html>"));
  end Body;

  model RigidBody "A body that meets neither air nor ground"
    extends Body;
  equation
    outer_force = zeros(3);
    outer_moment = zeros(3);
    annotation(experiment(Tolerance = 1e-9));
  end RigidBody;

  model AeroBody "A body in the wind, which can stand on the ground"
    extends Body;
    parameter Real drag[3](each unit = "N.s2/m2") = {0, 0, 0} "The frame's drag over squared airspeed, by body axis";

    parameter Boolean ground = false "Whether there is a ground";
    parameter Units.Length ground_level = 0 "Its z";
    parameter Units.Length leg_length = 0.05 "How far the four feet are below the body's origin";
    parameter Units.Length leg_spread = 0.1 "How far each foot is to the front or rear, and to the side";
    parameter Units.Length leg_sag = 0.002 "How far the feet sink in under the body's own weight";
    parameter Real friction(unit = "1", min = 0) = 0.8 "Between the feet and the ground";

    input Units.Force force[3](each start = 0) "Any further force at the body's origin, body frame";
    input Units.Velocity wind[3](each start = 0) "Velocity of the air, world frame";

    output Units.Velocity airspeed[3] "Velocity of the body's origin through the air, body frame";
    output Units.Length height "Of the body's origin above the ground; a kilometre if there is none";

  protected
    parameter Units.Length feet[4, 3] = {
      {leg_spread, leg_spread, leg_length}, {leg_spread, -leg_spread, leg_length},
      {-leg_spread, leg_spread, leg_length}, {-leg_spread, -leg_spread, leg_length}};
    parameter Real stiffness(unit = "N/m") = if ground then mass*gravity/(4*leg_sag) else 0 "Of one leg";
    constant Units.Velocity rebound = 0.2 "A foot that rises this fast is no longer pushed";
    constant Units.Velocity creep = 0.02 "Below this, friction fades, so that it has no jump at rest";
    Units.Length depth[4] "Of each foot below the ground";
    Units.Velocity v_foot[4, 3] "Its velocity, world frame";
    Units.Force normal[4] "Of the ground on it: a damped spring, after Hunt and Crossley";
    Real grip[4](each unit = "s/m") "Its friction, over the normal force and the speed of sliding";
    Units.Force support[4, 3] "Of the ground on it, body frame";
    Units.Torque tipping[4, 3] "Its moment about the body's origin";

  equation
    assert(leg_sag > 0, "leg_sag must be positive");

    airspeed = (v - wind)*R_wb;
    height = if ground then ground_level - p[3] else 1000;
    for i in 1:4 loop
      depth[i] = p[3] + R_wb[3, :]*feet[i, :] - ground_level;
      v_foot[i, :] = v + R_wb*cross(omega, feet[i, :]);
      normal[i] = stiffness*max(depth[i], 0)*max(1 + v_foot[i, 3]/rebound, 0);
      grip[i] = friction/sqrt(v_foot[i, 1]^2 + v_foot[i, 2]^2 + creep^2);
      support[i, :] = -normal[i]*{grip[i]*v_foot[i, 1], grip[i]*v_foot[i, 2], 1}*R_wb;
      tipping[i, :] = cross(feet[i, :], support[i, :]);
    end for;
    outer_force = force - sqrt(airspeed*airspeed)*drag .* airspeed + ones(4)*support;
    outer_moment = ones(4)*tipping;
    annotation(experiment(Tolerance = 1e-9));
  end AeroBody;

  partial model RotorSet "Rotors that follow a limited speed command with a first-order lag"
    parameter Integer n(min = 1) = 4 "Number of rotors";
    parameter Units.Length arm[n] = fill(0.25, n) "Distance of each rotor from the body's origin";
    parameter Units.Angle azimuth[n] = {0.7853981633974483, 3.9269908169872414, 5.497787143782138, 2.356194490192345}
      "Bearing of each rotor, from the nose to the right: front right, rear left, front left, rear right";
    parameter Real spin[n](each unit = "1") = {1, 1, -1, -1} "1 for counter-clockwise seen from above, else -1";
    parameter Real thrust_coefficient(unit = "N.s2/rad2", min = 0) = 1.2e-5 "Thrust over squared speed";
    parameter Real moment_coefficient(unit = "N.m.s2/rad2", min = 0) = 7.2e-7 "Drag torque over squared speed";
    parameter Real efficiency[n](each unit = "1", each min = 0) = fill(1.0, n) "Factor on each thrust and drag torque";
    parameter Units.Time lag(min = 0) = 0.02 "Time constant of the speed";
    parameter Units.AngularVelocity speed_min = 0 "Lowest command that is obeyed";
    parameter Units.AngularVelocity speed_max = 1000 "Highest command that is obeyed";
    parameter Units.AngularVelocity speed_start[n] = fill(452.0785330006281, n)
      "Initial speeds. The default holds up 9.81 N";
    parameter Real curve_throttle[16] = fill(0.0, 16) "Rising throttles of a curve, and then zeros. All zero: no curve";
    parameter Units.AngularVelocity curve_speed[16] = fill(0.0, 16) "The speed that each of those commands";

    input Units.AngularVelocity command[n](each start = 0) "Commanded speeds, or throttles if there is a curve";

    output Units.Force thrust "Total thrust, along the body's -z axis";
    output Units.Torque torque[3] "Torque about the body's origin, body frame";
    output Units.AngularVelocity speed[n](start = speed_start, each fixed = true) "Speeds";

  protected
    parameter Units.Length forward[n] = arm .* cos(azimuth) "Body x of each rotor";
    parameter Units.Length right[n] = arm .* sin(azimuth) "Body y of each rotor";
    parameter Real width[15] = {max(curve_throttle[k + 1] - curve_throttle[k], 0) for k in 1:15} "Of each piece";
    parameter Real slope[15] = {(curve_speed[k + 1] - curve_speed[k])/max(width[k], 1e-9) for k in 1:15};
    parameter Real spread = sum(width) "Of the curve's throttles";
    Units.AngularVelocity wanted[n] "The speed that each command stands for";
    Units.Force still_lift[n] "Thrust of each rotor, at rest in free air";
    Units.Force lift[n] "Thrust of each rotor";

  equation
    assert(lag > 0, "lag must be positive");

    for i in 1:n loop
      wanted[i] = if noEvent(spread > 0) then curve_speed[1]
        + sum({slope[k]*min(max(command[i] - curve_throttle[k], 0), width[k]) for k in 1:15}) else command[i];
      lag*der(speed[i]) = min(max(wanted[i], speed_min), speed_max) - speed[i];
      still_lift[i] = efficiency[i]*thrust_coefficient*speed[i]^2;
    end for;

    annotation(Documentation(info = "<html>
<p>Every rotor pushes with a thrust that is quadratic in its speed. A rotor that turns counter-clockwise seen from
above turns the body the other way, which is a positive torque about z.</p>
<p>A throttle curve is straight between its points, and level beyond its ends.</p>
<p>For another number of rotors, extend the model and give <code>n</code>, <code>azimuth</code> and
<code>spin</code>.</p>
</html>"));
  end RotorSet;

  model Rotors "Parallel rotors that feel no airflow"
    extends RotorSet;
  equation
    lift = still_lift;
    thrust = sum(lift);
    torque = {-right*lift, forward*lift, moment_coefficient*((spin .* efficiency)*(speed .* speed))};
    annotation(experiment(Tolerance = 1e-9));
  end Rotors;

  model AeroRotors "Rotors that may be canted, in the body's airflow and near the ground"
    extends RotorSet;
    parameter Real edgewise_drag(unit = "kg/rad", min = 0) = 0 "Force in a rotor's plane, over speed and airspeed";
    parameter Real axial_drag(unit = "kg/rad", min = 0) = 0 "Loss of thrust, over speed and axial airspeed";
    parameter Real translational_lift(unit = "kg/m", min = 0) = 0 "Gain of thrust, over squared edgewise airspeed";
    parameter Units.Length radius(min = 0) = 0.12 "Of a rotor, for the ground effect";
    parameter Real axis_x[n](each unit = "1") = fill(0.0, n) "Body x of the unit vector of each rotor's thrust";
    parameter Real axis_y[n](each unit = "1") = fill(0.0, n) "Its y. Its z follows, and is upwards";
    parameter Units.Length hub_z[n] = fill(0.0, n) "Body z of each rotor";

    input Units.Velocity airspeed[3](each start = 0) "Velocity of the body's origin through the air, body frame";
    input Units.AngularVelocity omega[3](each start = 0) "Angular velocity of the body, body frame";
    input Units.Length height(start = 1000) "Above the ground";

    output Units.Force force[3] "The rotors' force along body x and y; `thrust` has the rest";

  protected
    parameter Real axis_z[n](each unit = "1") = {-sqrt(max(1 - axis_x[i]^2 - axis_y[i]^2, 0)) for i in 1:n};
    Real ground_effect(unit = "1") "Factor on the thrust";
    Units.Velocity climb[n] "Airspeed of each hub along its thrust";
    Units.Velocity u[n], v[n], w[n] "Airspeed of each hub, along body x, y and z";
    Units.Force along[n] "Its thrust, plus the part of a drag on its whole airspeed that is not edgewise";
    Units.Force f_x[n], f_y[n], f_z[n] "Its force";
    Units.Torque reaction[n] "Its drag torque, against its thrust";

  equation
    assert(max(axis_z) < 0, "axis_x^2 + axis_y^2 must be less than 1");

    ground_effect = if noEvent(height < 100*radius) then 1/(1 - (radius/(4*max(height, radius/2)))^2) else 1;
    for i in 1:n loop
      u[i] = airspeed[1] + omega[2]*hub_z[i] - omega[3]*right[i];
      v[i] = airspeed[2] + omega[3]*forward[i] - omega[1]*hub_z[i];
      w[i] = airspeed[3] + omega[1]*right[i] - omega[2]*forward[i];
      climb[i] = axis_x[i]*u[i] + axis_y[i]*v[i] + axis_z[i]*w[i];
      lift[i] = ground_effect*still_lift[i] - axial_drag*speed[i]*climb[i]
        + efficiency[i]*min(1, 20*speed[i]/speed_max)*translational_lift*(u[i]^2 + v[i]^2 + w[i]^2 - climb[i]^2);
      along[i] = lift[i] + edgewise_drag*speed[i]*climb[i];
      f_x[i] = along[i]*axis_x[i] - edgewise_drag*speed[i]*u[i];
      f_y[i] = along[i]*axis_y[i] - edgewise_drag*speed[i]*v[i];
      f_z[i] = along[i]*axis_z[i] - edgewise_drag*speed[i]*w[i];
      reaction[i] = moment_coefficient*spin[i]*efficiency[i]*speed[i]^2;
    end for;
    thrust = -sum(f_z);
    force = {sum(f_x), sum(f_y), 0};
    torque = {
      right*f_z - hub_z*f_y - axis_x*reaction,
      hub_z*f_x - forward*f_z - axis_y*reaction,
      forward*f_y - right*f_x - axis_z*reaction};

    annotation(experiment(Tolerance = 1e-9), Documentation(info = "<html>
<p>The drag and the translational lift act at each hub, in its own airflow. They have the form, and take the
coefficients, of RotorPy (Folk, Paulos and Kumar, arXiv:2306.04485), but here the lift fades as a rotor stops. The
ground effect is Cheeseman and Bennett's for a hovering rotor, held at 4/3 below half a radius.</p>
</html>"));
  end AeroRotors;

  model AeroRotors6 "A hexagon with a flat front, from the front right rotor clockwise"
    extends AeroRotors(
      n = 6,
      azimuth = {0.5235987755982988, 1.5707963267948966, 2.6179938779914944, 3.665191429188092, 4.71238898038469,
        5.759586531581287},
      spin = {1, -1, 1, -1, 1, -1});
    annotation(experiment(Tolerance = 1e-9));
  end AeroRotors6;

  annotation(Documentation(info = "<html>
<p>The world frame is north-east-down and the body frame forward-right-down. All quantities are in SI units. The
package needs no library.</p>
<p>Each model that is not partial is compiled to an FMU. The rotors' <code>thrust</code> and
<code>torque</code> are the body's inputs of the same names. <code>AeroRotors</code> also give
<code>force</code> to <code>AeroBody</code>, and read its <code>airspeed</code>, <code>omega</code> and
<code>height</code>.</p>
<p>No model has events or discrete states, so a run can go on in a new instance with other parameters. Functions on
arrays are slow in OpenModelica's C, so those that run at each step are inlined, or written as equations. The tolerance
of each model's experiment is that of the solver within its FMU.</p>
</html>"));
end Multirotor;
