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
    Real x(start = 0, fixed = true);
    Real watched = exp(x) + sin(x);
  initial equation
    der(steady) = 0;
  equation
    der(x) = 1;
    der(steady) = 2 - steady;
    der(charge) = -2000*charge + 1e-9;
    der(tank) = 0.1 - 100*sqrt(tank);
    when button then presses = pre(presses) + 1; end when;
    when level > 0.55 then alarms = pre(alarms) + 1; end when;
    when watched > exp(0.4321) + sin(0.4321) then crossing = time; end when;
    when sample(0, 0.25) then held = x; end when;
  end Hybrid;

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
