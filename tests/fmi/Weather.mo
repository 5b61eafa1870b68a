model Weather "Has the units that OpenModelica defines wrongly, and a difference of temperatures"
  type Difference = Real(unit = "degC") annotation(absoluteValue = false);
  parameter Real T0(unit = "degC") = 20;
  parameter Difference dT = 5;
  output Real air(unit = "degC") = T0;
  output Real fahrenheit(unit = "degF") = 68;
  output Difference rise = 2 * dT;
  output Real wind(unit = "mph") = 10;
  input Real sensed(unit = "K");
  input Real shown(unit = "degC");
  input Real speed(unit = "m/s");
end Weather;
