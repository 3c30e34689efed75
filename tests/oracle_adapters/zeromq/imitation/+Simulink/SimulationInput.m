classdef SimulationInput
    % A model with a gain in the base workspace and a mass in its own. A negative gain stops it early.
    % A gain of 9 gives a peak at an event, which thinned logging hides. Nothing can convert the signal bus.each.
    properties
        base = struct();
        plant = struct();
        settings = struct();
    end
    methods
        function in = SimulationInput(~)
        end
        function in = setModelParameter(in, varargin)
            for k = 1:2:numel(varargin), in.settings.(varargin{k}) = varargin{k + 1}; end
        end
        function in = setVariable(in, name, value, ~, workspace)
            if nargin < 5, workspace = 'base'; end
            in.(workspace).(name) = value;
        end
        function in = setExternalInput(in, dataset)
            in.settings.pedal = dataset.elements{2};
        end
        function out = sim(in)
            bus.held = timeseries(cat(3, [1; 3], [2; 4]), [0; 0.5], 'zoh');
            y = timeseries(in.base.gain * [0; 1; 2], [0; 1; 2], 'linear');
            limits = in.settings.DataLoggingOverride.Signals.LoggingInfo;
            if in.base.gain == 9 && ~limits.DecimateData && ~limits.LimitDataPoints
                y = timeseries([0; 500; 1; 2], [0; 1; 1; 2], 'linear');
            end
            if isfield(in.settings, 'pedal'), y = in.settings.pedal; end
            bus.each = {y, y};
            out.SimulationMetadata.ModelInfo.StartTime = 0;
            mass = timeseries(in.plant.mass, 0, 'zoh');
            out.logsout = struct('Name', {'y', 'bus', 'mass', ''}, 'Values', {y, bus, mass, y});
            out.ErrorMessage = '';
            out.SimulationMetadata.ExecutionInfo.StopEvent = merge(in.base.gain < 0, 'ModelStop', 'ReachedStopTime');
        end
    end
end
