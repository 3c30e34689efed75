classdef SimulationInput
    % A model with a gain in the base workspace and a mass in its own. A negative gain stops it early.
    % A gain of 9 gives a peak at an event, which thinned logging hides. Nothing can convert the signal bus.each.
    % The model "rig" also logs what it was given of the struct P, the parameter K and the port brake.
    properties
        model
        rig = struct('mass', 1);
        base = struct();
        plant = struct();
        settings = struct();
    end
    methods
        function in = SimulationInput(model)
            in.model = model;
        end
        function in = setModelParameter(in, varargin)
            for k = 1:2:numel(varargin), in.settings.(varargin{k}) = varargin{k + 1}; end
        end
        function in = setVariable(in, name, value, key, workspace)
            assert(isvarname(name) && (nargin == 3 || (strcmp(key, 'Workspace') && strcmp(workspace, in.model))));
            if nargin < 5, workspace = 'base'; end
            in.(workspace).(name) = value;
        end
        function in = setExternalInput(in, dataset)
            assert(isa(dataset, 'Simulink.SimulationData.Dataset') && numElements(dataset) == 2);
            in.settings.brake = getElement(dataset, 1);
            in.settings.pedal = getElement(dataset, 2);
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
            mass = timeseries(in.(in.model).mass, 0, 'zoh');
            logs = struct('Name', {'y', 'bus', 'mass', ''}, 'Values', {y, bus, mass, y});
            if strcmp(in.model, 'rig')
                [P, K] = deal(in.base.P, in.base.K);
                assert(isa(P.k, 'single') && isa(P.n, 'int8') && isa(K, 'Simulink.Parameter'), 'A data type has changed.');
                assert(isequal(evalin('base', 'K.Value'), [1 2; 3 4]), 'The model''s own parameter has changed.');
                assert(isfolder(getenv('IMITATED_CACHE')), 'Generated code would go to the shared folder.');
                given = [double(P.k), double(P.n), P.other, K.Value(:)', in.settings.brake(1, 2)];
                logs(end + 1) = struct('Name', 'given', 'Values', timeseries(given, 0, 'zoh'));
            end
            out.logsout = Simulink.SimulationData.Dataset();
            for k = 1:numel(logs), out.logsout = setElement(out.logsout, k, logs(k), logs(k).Name); end
            out.ErrorMessage = '';
            out.SimulationMetadata.ExecutionInfo.StopEvent = merge(in.base.gain < 0, 'ModelStop', 'ReachedStopTime');
        end
    end
end
