function result = safeset_simulink(model, values, names)
%SAFESET_SIMULINK Simulate a Simulink model at one theta, and return its logged signals as a trace.
%   A template, to be adapted. It has not been run in MATLAB. Serve the model plant.slx with
%
%       safeset_worker(safeset_simulink('plant'))
%       safeset_worker(safeset_simulink('plant', @derive))
%
%   That loads and compiles the model before the first query. DERIVE(THETA) returns a struct of the variables that
%   follow from the parameters: those that a script computes would keep their nominal values.
%   SAFESET_SIMULINK(MODEL, VALUES, NAMES) simulates at once.
%
%   Each parameter of the study sets the variable of that name, in the model's workspace, the base workspace or a data
%   dictionary. Each signal that is marked for logging and has a name goes into the trace: a vector x as x[1], x[2], ...
%   and a bus as bus.element. Each of the study's inputs drives the root Inport block of that name, whose "Interpolate
%   data" must be on.

    persistent loaded
    if isempty(loaded) || ~strcmp(loaded.model, model)
        loaded = load_model(model);
    end
    plant = loaded;
    derive = @(theta) struct();
    if nargin == 3
        result = simulate(plant, derive, struct(), values, names, []);
        return
    end
    if nargin == 2, derive = values; end
    result = @(theta, values, names, inputs) simulate(plant, derive, theta, values, names, inputs);
end

function plant = load_model(model)
    load_system(model);
    plant.model = model;
    plant.variables = Simulink.findVars(model, 'SearchReferencedModels', 'on');  % compiles the model
    % A thinned signal can hide a peak.
    plant.logging = Simulink.SimulationData.ModelLoggingInfo.createFromModel(model);
    plant.logging.LoggingMode = 'OverrideSignals';
    plant.logging.LogAsSpecifiedByModels = {};
    for k = 1:numel(plant.logging.Signals)
        plant.logging.Signals(k).LoggingInfo.DecimateData = false;
        plant.logging.Signals(k).LoggingInfo.LimitDataPoints = false;
    end
end

function result = simulate(plant, derive, theta, values, names, inputs)
    in = Simulink.SimulationInput(plant.model);
    in = setModelParameter(in, 'SignalLogging', 'on', 'SignalLoggingName', 'logsout');
    in = setModelParameter(in, 'DatasetSignalFormat', 'timeseries', 'ReturnWorkspaceOutputs', 'on');
    in = setModelParameter(in, 'LoggingIntervals', '[-inf,inf]', 'DataLoggingOverride', plant.logging);
    if ~iscell(values), values = num2cell(values); end
    derived = derive(theta);
    fields = fieldnames(derived)';
    for k = 1:numel(names)
        % A parameter may reach the model only through an input, or through what is derived from it.
        if (isempty(fields) && isempty(inputs)) || any(strcmp({plant.variables.Name}, names{k}))
            in = set_parameter(in, plant.variables, names{k}, values{k});
        end
    end
    for field = fields
        in = set_parameter(in, plant.variables, field{1}, derived.(field{1}));
    end
    if ~isempty(inputs)
        in = setExternalInput(in, on_ports(plant.model, inputs));
    end

    out = sim(in);
    if ~isempty(out.ErrorMessage)
        error('safeset:simulink', '%s', out.ErrorMessage);
    end

    series = containers.Map();
    logs = out.logsout;
    for k = 1:numElements(logs)
        element = getElement(logs, k);
        if ~isempty(element.Name)
            collect(series, char(element.Name), element.Values);
        end
    end
    result.trace = on_one_axis(series);
    if min(result.trace('time')) > out.SimulationMetadata.ModelInfo.StartTime
        error('safeset:simulink', 'No signal is logged from the start of the simulation.');
    end
    % What a Stop block has cut short must not pass for a whole simulation.
    result.ended_early = ~strcmp(out.SimulationMetadata.ExecutionInfo.StopEvent, 'ReachedStopTime');
end

function dataset = on_ports(model, inputs)
    % The dataset has an element for each root Inport block, in the order of the ports. Those not driven stay at 0.
    dataset = createInputDataset(model);
    ports = getElementNames(dataset);
    for signal = inputs
        port = find(strcmp(ports, signal.name));
        if numel(port) ~= 1
            error('safeset:simulink', 'The model has no root Inport block named "%s".', signal.name);
        end
        dataset = setElement(dataset, port, timeseries(signal.value, signal.time), signal.name);
    end
end

function in = set_parameter(in, variables, name, value)
    % setVariable takes any name, so one that the model does not use would be left at its default without a word.
    is_used = false;
    for k = 1:numel(variables)
        variable = variables(k);
        if strcmp(variable.Name, name) && strcmp(variable.SourceType, 'model workspace')
            in = setVariable(in, name, value, 'Workspace', variable.Source);
            is_used = true;
        elseif strcmp(variable.Name, name) && ~strcmp(variable.SourceType, 'mask workspace')
            in = setVariable(in, name, value);
            is_used = true;
        end
    end
    if ~is_used
        error('safeset:simulink', 'The model uses no variable named "%s".', name);
    end
end

function collect(series, name, logged)
    % Adds to SERIES, which is a handle, one entry for each scalar signal in LOGGED.
    if isstruct(logged) && isscalar(logged)
        for field = fieldnames(logged)'
            collect(series, [name '.' field{1}], logged.(field{1}));
        end
        return
    end
    if ~isa(logged, 'timeseries') || ~isscalar(logged) || isempty(logged.Time)
        % A requirement that reads it fails on the missing name.
        fprintf(2, 'The signal "%s" is left out: it is empty, of variable size, For Each, or an array of buses.\n', name);
        return
    end
    time = logged.Time(:);
    if logged.IsTimeFirst
        data = reshape(double(logged.Data), numel(time), []);
    else
        data = reshape(double(logged.Data), [], numel(time)).';
    end
    for column = 1:size(data, 2)
        key = name;
        if size(data, 2) > 1, key = sprintf('%s[%d]', name, column); end
        if isKey(series, key) || strcmp(key, 'time')
            error('safeset:simulink', 'The name "%s" is taken. Give each logged signal its own.', key);
        end
        series(key) = struct('time', time, 'data', data(:, column), 'held', strcmp(getinterpmethod(logged), 'zoh'));
    end
end

function trace = on_one_axis(series)
    % Signals have sample times of their own. The axis holds every one of them, so that no peak is lost.
    if series.Count == 0
        error('safeset:simulink', 'The model logs no named signal. Name the signals, and mark them for logging.');
    end
    signals = values(series);
    times = cellfun(@(signal) signal.time, signals, 'UniformOutput', false);
    shared = all(cellfun(@(time) isequal(time, times{1}), times));
    trace = containers.Map('KeyType', 'char', 'ValueType', 'any');
    if shared
        trace('time') = times{1};
    else
        % A time stamp comes as often as in any one signal: at an event, each value counts.
        stamps = cellfun(@with_ranks, times, 'UniformOutput', false);
        stamps = unique(vertcat(stamps{:}), 'rows');
        trace('time') = stamps(:, 1);
    end
    for key = keys(series)
        signal = series(key{1});
        if shared
            trace(key{1}) = signal.data;
        else
            trace(key{1}) = sample(signal, stamps);
        end
    end
end

function stamps = with_ranks(time)
    % Each time, beside how often it has come before.
    [~, first, group] = unique(time, 'first');
    first = first(:);
    stamps = [time, (1:numel(time))' - first(group(:))];
end

function data = sample(signal, stamps)
    % NaN before the signal's first sample, and its last value after its last.
    [is_own, own] = ismember(stamps, with_ranks(signal.time), 'rows');
    before = cummax(own);
    data = nan(size(before));
    data(before > 0) = signal.data(before(before > 0));
    if ~signal.held
        between = find(~is_own & before > 0 & before < numel(signal.time));
        from = before(between);
        share = (stamps(between, 1) - signal.time(from)) ./ (signal.time(from + 1) - signal.time(from));
        data(between) = signal.data(from) + share .* (signal.data(from + 1) - signal.data(from));
    end
end
