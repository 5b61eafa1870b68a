package Vendors "The benchmark's physics behind interfaces like those of other people's FMUs"
  constant Real pi = 3.141592653589793;

  model Foreign "East-north-up and forward-left-up, Euler angles in degrees, body velocity, PWM, shuffled rotors"
    Multirotor.RigidBody body;
    Multirotor.Rotors rotors;
    input Real pwm[4](each min = 1000, each max = 2000, each start = 1000);
    output Real pos_east, pos_north, pos_up;
    output Real vel_body[3];
    output Real roll(unit = "deg"), pitch(unit = "deg"), yaw(unit = "deg");
    output Real gyro_mdps[3];
  protected
    Real forward[3] = Multirotor.Quaternions.rotate(body.q, {1, 0, 0});
    Real left[3] = Multirotor.Quaternions.rotate(body.q, {0, -1, 0});
    Real up[3] = Multirotor.Quaternions.rotate(body.q, {0, 0, -1});
  equation
    rotors.command = {pwm[3], pwm[1], pwm[4], pwm[2]} .- 1000;
    body.thrust = rotors.thrust;
    body.torque = rotors.torque;
    {pos_north, pos_east, -pos_up} = body.p;
    vel_body = {forward*body.v, left*body.v, up*body.v};
    {roll, pitch, yaw} = 180/pi*{atan2(-left[3], -up[3]), asin(forward[3]), atan2(forward[1], forward[2])};
    gyro_mdps = 180e3/pi*{body.omega[1], -body.omega[2], -body.omega[3]};
  end Foreign;

  model Hexa "Six rotors, for our body"
    extends Multirotor.Rotors(n = 6, azimuth = {pi/3*i for i in 1:6}, spin = {1, -1, 1, -1, 1, -1});
  end Hexa;

  model Body "Takes a wrench in forward-left-up, and keeps a north-west-up position and a matrix in local variables"
    Multirotor.RigidBody body;
    input Real thrust(unit = "N"), tau_x(unit = "N.mm"), tau_y(unit = "N.mm"), tau_z(unit = "N.mm");
    Real r[3](each unit = "ft") = {body.p[1], -body.p[2], -body.p[3]}/0.3048;
    Real dcm[3, 3] = flip*[Multirotor.Quaternions.rotate(body.q, {1, 0, 0}),
      Multirotor.Quaternions.rotate(body.q, {0, -1, 0}), Multirotor.Quaternions.rotate(body.q, {0, 0, -1})];
  protected
    constant Real flip[3, 3] = [1, 0, 0; 0, -1, 0; 0, 0, -1];
  equation
    body.thrust = thrust;
    body.torque = flip*{tau_x, tau_y, tau_z}/1000;
  end Body;
end Vendors;
