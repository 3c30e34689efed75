model Spring "A mass on a damped spring, with an alias and a negated alias"
  parameter Real k = 4, d = 0.5;
  parameter Real omega = sqrt(k);
  Real x(start = 1, fixed = true), v(start = 0, fixed = true), position, opposite;
  Real w[1, 2];
equation
  der(x) = v;
  der(v) = -k * x - d * v;
  position = x;
  opposite = -x;
  w = {{2 * x, 3 * v}};
end Spring;
