function result = safeset_simulink(model, values, names)
%SAFESET_SIMULINK Simulate a Simulink model at one theta, and return its logged signals as a trace.
%   A template, to be adapted. It has not been run in MATLAB. Serve the model plant.slx with
%
%       safeset_worker(@(theta, values, names) safeset_simulink('plant', values, names))
%
%   Each parameter of the study sets the variable of that name, in the model's workspace, the base workspace or a data
%   dictionary. Each signal that is marked for logging and has a name goes into the trace: a vector x as x[1], x[2], ...
%   and a bus as bus.element.

    persistent searched variables
    if ~strcmp(searched, model)
        load_system(model);
        variables = Simulink.findVars(model, 'SearchReferencedModels', 'on');  % compiles the model, so only once
        searched = model;
    end

    in = Simulink.SimulationInput(model);
    in = setModelParameter(in, 'SignalLogging', 'on', 'SignalLoggingName', 'logsout');
    in = setModelParameter(in, 'DatasetSignalFormat', 'timeseries');
    for k = 1:numel(names)
        in = set_parameter(in, variables, names{k}, values(k));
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
    % What a Stop block has cut short must not pass for a whole simulation.
    result.ended_early = ~strcmp(out.SimulationMetadata.ExecutionInfo.StopEvent, 'ReachedStopTime');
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
        error('safeset:simulink', 'The signal "%s" has no samples, has a variable size, or is an array of buses.', name);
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
        trace('time') = unique(vertcat(times{:}));
    end
    for key = keys(series)
        signal = series(key{1});
        if shared
            trace(key{1}) = signal.data;
        else
            trace(key{1}) = sample(signal, trace('time'));
        end
    end
end

function data = sample(signal, at)
    % NaN before the signal's first sample, and its last value after its last.
    [time, last] = unique(signal.time, 'last');
    known = signal.data(last);
    data = nan(size(at));
    if numel(time) > 1 && signal.held
        data = interp1(time, known, at, 'previous');
    elseif numel(time) > 1
        data = interp1(time, known, at, 'linear');
    end
    data(at >= time(end)) = known(end);
end
