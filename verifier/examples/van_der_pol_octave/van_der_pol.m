function result = van_der_pol(theta)
%VAN_DER_POL The oscillator in reversed time, from the initial state in theta: a stable origin inside an unstable cycle.

    stop_time = 40;
    slope = @(t, x) [-x(2); x(1) + (x(1)^2 - 1) * x(2)];
    options = odeset('RelTol', 1e-6, 'AbsTol', 1e-9, 'MaxStep', 0.5, 'Events', @decided);
    warning('off', 'integrate_adaptive:unexpected_termination');  % Octave warns of every stop at an event
    [t, x] = ode45(slope, [0 stop_time], [theta.x1_0; theta.x2_0], options);

    result.trace = struct('time', t, 'x1', x(:, 1), 'x2', x(:, 2), 'r', hypot(x(:, 1), x(:, 2)));
    result.ended_early = t(end) < stop_time;  % the requirement then gives only a verdict that the rest cannot change
end

function [value, terminal, direction] = decided(~, x)
    % Stop once the state is well past either bound of the requirement.
    value = [norm(x) - 20; norm(x) - 0.01];
    terminal = [1; 1];
    direction = [1; -1];
end
