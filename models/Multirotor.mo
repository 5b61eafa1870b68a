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
    protected
      Real axis[3];
    algorithm
      axis := q[2:4];
      world := body + 2*cross(axis, cross(axis, body) + q[1]*body);
    end rotate;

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
    end rate;

  end Quaternions;

  model RigidBody "A rigid body under gravity, the rotors' thrust and torque, and a disturbance"
    parameter Units.Mass mass = 1 "Mass";
    parameter Units.Inertia inertia[3] = {0.02, 0.02, 0.04} "Principal moments of inertia, about the body axes";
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
    input Units.Torque torque[3](each start = 0) "Torque about the centre of mass, body frame";

    output Units.Length p[3](start = p_start, each fixed = true) "Position, world frame";
    output Units.Velocity v[3](start = v_start, each fixed = true) "Velocity, world frame";
    output Real q[4](each unit = "1") "Attitude (w, x, y, z), from body to world";
    output Units.AngularVelocity omega[3](start = omega_start, each fixed = true) "Angular velocity, body frame";

    Units.Force disturbance_force[3] "The force that the controller does not know, world frame";
    Units.Torque disturbance_moment[3] "The moment that the controller does not know, body frame";

  protected
    Real attitude[4](start = q_start, each fixed = true)
      "A multiple of q. Its equation is linear, so a solver's drift in its length does not reach q";

  equation
    assert(mass > 0 and min(inertia) > 0, "mass and inertia must be positive");
    assert(q_start*q_start > 0, "q_start must not be zero");

    disturbance_force = dist_scale*(
      dist_force + {0, 0, dist_heave*sin(dist_heave_frequency*(time + dist_shift))} - dist_drag*v);
    disturbance_moment = dist_scale*(
      {0, 0, dist_yaw*sin(dist_yaw_frequency*(time + dist_shift))} - dist_damping*omega);

    der(p) = v;
    mass*der(v) = {0, 0, mass*gravity} + Quaternions.rotate(q, {0, 0, -thrust}) + disturbance_force;
    der(attitude) = Quaternions.rate(attitude, omega);
    q = attitude/sqrt(attitude*attitude);
    inertia .* der(omega) + cross(omega, inertia .* omega) = torque + disturbance_moment;

    annotation(Documentation(info = "<html>
<p>Equation (1) of Colombo, Beckers and Giribet, <em>Aggressiveness-Aware Learning-based Control of Quadrotor UAVs
with Safety Guarantees</em>, with a quaternion for the attitude.</p>
<p>The disturbance has the parts that the paper names: drag, a lateral wind, and oscillations in the vertical force
and the yaw moment. The paper does not publish their sizes; the defaults were fitted to its results.</p>
</html>"));
  end RigidBody;

  model Rotors "Rotors that follow a limited speed command with a first-order lag"
    parameter Integer n(min = 1) = 4 "Number of rotors";
    parameter Units.Length arm[n] = fill(0.25, n) "Distance of each rotor from the centre of mass";
    parameter Units.Angle azimuth[n] = {0.7853981633974483, 3.9269908169872414, 5.497787143782138, 2.356194490192345}
      "Bearing of each rotor, from the nose to the right: front right, rear left, front left, rear right";
    parameter Real spin[n](each unit = "1") = {1, 1, -1, -1} "1 for counter-clockwise seen from above, else -1";
    parameter Real thrust_coefficient(unit = "N.s2/rad2", min = 0) = 1.2e-5 "Thrust over squared speed";
    parameter Real moment_coefficient(unit = "N.m.s2/rad2", min = 0) = 7.2e-7 "Drag torque over squared speed";
    parameter Units.Time lag(min = 0) = 0.02 "Time constant of the speed";
    parameter Units.AngularVelocity speed_min = 0 "Lowest command that is obeyed";
    parameter Units.AngularVelocity speed_max = 1000 "Highest command that is obeyed";
    parameter Units.AngularVelocity speed_start[n] = fill(452.0785330006281, n)
      "Initial speeds. The default holds up 9.81 N";

    input Units.AngularVelocity command[n](each start = 0) "Commanded speeds";

    output Units.Force thrust "Total thrust, along the body's -z axis";
    output Units.Torque torque[3] "Torque about the centre of mass, body frame";
    output Units.AngularVelocity speed[n](start = speed_start, each fixed = true) "Speeds";

  protected
    parameter Units.Length forward[n] = arm .* cos(azimuth) "Body x of each rotor";
    parameter Units.Length right[n] = arm .* sin(azimuth) "Body y of each rotor";
    Units.Force lift[n] "Thrust of each rotor";

  equation
    assert(lag > 0, "lag must be positive");

    for i in 1:n loop
      lag*der(speed[i]) = min(max(command[i], speed_min), speed_max) - speed[i];
      lift[i] = thrust_coefficient*speed[i]^2;
    end for;
    thrust = sum(lift);
    torque = {-right*lift, forward*lift, moment_coefficient*(spin*(speed .* speed))};

    annotation(Documentation(info = "<html>
<p>Every rotor pushes along the body's -z axis with a thrust that is quadratic in its speed. A rotor that turns
counter-clockwise seen from above turns the body the other way, which is a positive torque about z.</p>
<p>For another number of rotors, extend the model and give <code>n</code>, <code>azimuth</code> and
<code>spin</code>.</p>
</html>"));
  end Rotors;

  annotation(Documentation(info = "<html>
<p>The world frame is north-east-down and the body frame forward-right-down. All quantities are in SI units. The
package needs no library.</p>
<p><code>RigidBody</code> and <code>Rotors</code> are each compiled to an FMU. The rotors' <code>thrust</code> and
<code>torque</code> are the body's inputs of the same names. No output of either depends directly on an input.</p>
</html>"));
end Multirotor;
