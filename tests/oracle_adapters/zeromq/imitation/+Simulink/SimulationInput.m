classdef SimulationInput
    % A model with a gain in the base workspace and a mass in its own. A negative gain stops it early.
    properties
        base = struct();
        plant = struct();
    end
    methods
        function in = SimulationInput(~)
        end
        function in = setModelParameter(in, varargin)
        end
        function in = setVariable(in, name, value, ~, workspace)
            if nargin < 5, workspace = 'base'; end
            in.(workspace).(name) = value;
        end
        function out = sim(in)
            bus.held = timeseries(cat(3, [1; 3], [2; 4]), [0; 0.5], 'zoh');
            y = timeseries(in.base.gain * [0; 1; 2], [0; 1; 2], 'linear');
            mass = timeseries(in.plant.mass, 0, 'zoh');
            out.logsout = struct('Name', {'y', 'bus', 'mass', ''}, 'Values', {y, bus, mass, y});
            out.ErrorMessage = '';
            out.SimulationMetadata.ExecutionInfo.StopEvent = merge(in.base.gain < 0, 'ModelStop', 'ReachedStopTime');
        end
    end
end
