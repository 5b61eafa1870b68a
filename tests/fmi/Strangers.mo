package Strangers "Models that the tests export as an OpenModelica user would, on omc's defaults"
  model Lag "A motor of 5 ms"
    input Real u(start = 0);
    output Real y(start = 0, fixed = true);
  equation
    0.005*der(y) = u - y;
  end Lag;

  model Hybrid "Each output is one thing that has gone wrong"
    parameter Real gain = 1;
    input Real level(start = 0);
    input Boolean button(start = false);
    output Real through = gain*level;
    output Integer presses(start = 0, fixed = true), alarms(start = 0, fixed = true);
    output Real late = delay(sin(6*time), 0.25);
    output Real crossing(start = -1, fixed = true) "When an equation that no derivative needs passes its limit";
    output Real held(start = 0, fixed = true);
    output Real steady "Its derivative stands twice in modelDescription.xml";
    output Real charge(start = 1e-12, fixed = true, nominal = 1e-12);
    output Real tank(start = 1, fixed = true) "A long trial step makes its root imaginary";
    output Real switched = if time >= 0.3 then 1 else 0;
    output Real duty(start = 0, fixed = true) "Of pulses that are far shorter than a communication step";
    output Real tiny(start = 1e-12, fixed = true) "It has no nominal value";
    Real x(start = 0, fixed = true);
    Real watched = exp(x) + sin(x);
  initial equation
    der(steady) = 0;
  equation
    der(x) = 1;
    der(duty) = if sin(100*time) > 0.99 then 1 else 0;
    der(tiny) = 3000*(3e-12 - tiny);
    der(steady) = 2 - steady;
    der(charge) = -2000*charge + 1e-9;
    der(tank) = 0.1 - 100*sqrt(tank);
    when button then presses = pre(presses) + 1; end when;
    when level > 0.55 then alarms = pre(alarms) + 1; end when;
    when watched > exp(0.4321) + sin(0.4321) then crossing = time; end when;
    when sample(0, 0.25) then held = x; end when;
  end Hybrid;

  model Arm "A motor that speeds up at each press of a button"
    input Boolean button(start = false);
    output Integer presses(start = 0, fixed = true);
    output Real angle(start = 0, fixed = true);
  equation
    when button then presses = pre(presses) + 1; end when;
    der(angle) = presses;
  end Arm;

  model Steady "A lag that starts in its steady state"
    parameter Real k = 1, b = 0;
    input Real u(start = 0);
    output Real x;
  initial equation
    der(x) = 0;
  equation
    der(x) = k*u + b - x;
  end Steady;

  model Pendulum "omc chooses its states as it swings. It also has a clock, and ends the run"
    parameter Real stop = 10;
    Real x(start = 0.8, fixed = true), y(start = 0.6), vx(start = 0, fixed = true), vy, pull;
    Real ticks(start = 0);
    output Real energy = (vx^2 + vy^2)/2 + 9.81*y, height = y, count = hold(ticks);
  equation
    der(x) = vx;
    der(y) = vy;
    der(vx) = -x*pull;
    der(vy) = -y*pull - 9.81;
    x^2 + y^2 = 1;
    when Clock(0.125) then ticks = previous(ticks) + 1; end when;
    when time > stop then terminate("that will do"); end when;
  end Pendulum;

  model Vehicle "Its parameters are all fixed, as omc declares them"
    parameter Real mass = 1, force = 2, limit = 100, load = 1;
    parameter Real acceleration = force/mass;
    parameter Real trim(fixed = false);
    output Real v(start = 0, fixed = true);
    output Boolean fast = v > 0.3;
  initial equation
    trim = 2*load;
  equation
    der(v) = (if v < limit then acceleration else 0) + trim - 2*load;
  end Vehicle;

  model Secretive "It counts where no importer can see"
    parameter Real k = 1;
    output Real x(start = 0, fixed = true);
  protected
    Integer count(start = 0, fixed = true);
  equation
    der(x) = if count > 7 then 0 else k;
    when sample(0, 0.1) then count = pre(count) + 1; end when;
  end Secretive;
end Strangers;
