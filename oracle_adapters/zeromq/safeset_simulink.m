function result = safeset_simulink(model, values, names)
%SAFESET_SIMULINK Simulate a Simulink model at one theta, and return its logged signals as a trace.
%   It has not been run in MATLAB. A study of kind = "matlab" calls it by itself. A worker of your own calls
%
%       safeset_worker(safeset_simulink('plant'))
%       safeset_worker(safeset_simulink('plant', @derive))
%
%   That loads and compiles the model before the first query. DERIVE(THETA) returns a struct of the variables that
%   follow from the parameters: those that a script computes would keep their nominal values.
%   SAFESET_SIMULINK(MODEL, DERIVE, SPARED) lists the only parameters that the model need not use.
%   SAFESET_SIMULINK(MODEL, VALUES, NAMES) simulates at once.
%
%   Each parameter of the study sets the variable, field or element of that name, such as k, P.k or A(1,2), in the
%   model's workspace, the base workspace or a data dictionary. Each signal that is marked for logging and has a name
%   goes into the trace: a vector x as x[1], x[2], ... and a bus as bus.element. Each of the study's inputs drives the
%   root Inport block of that name.

    persistent loaded
    if isempty(loaded) || ~strcmp(loaded.model, model)
        loaded = load_model(model);
    end
    plant = loaded;
    plant.derive = @(theta) struct();
    if nargin > 1 && isa(values, 'function_handle')
        plant.derive = values;
        if nargin == 3, plant.spared = names; end
    elseif nargin == 3
        result = simulate(plant, struct(), values, names, []);
        return
    end
    result = @(theta, values, names, inputs) simulate(plant, theta, values, names, inputs);
end

function plant = load_model(model)
    load_system(model);
    plant.model = model;
    plant.variables = Simulink.findVars(model, 'SearchReferencedModels', 'on');  % compiles the model
    plant.cache = containers.Map();  % a handle, for what takes a compilation and only some studies need
    % A thinned signal can hide a peak.
    plant.logging = Simulink.SimulationData.ModelLoggingInfo.createFromModel(model);
    plant.logging.LoggingMode = 'OverrideSignals';
    plant.logging.LogAsSpecifiedByModels = {};
    for k = 1:numel(plant.logging.Signals)
        plant.logging.Signals(k).LoggingInfo.DecimateData = false;
        plant.logging.Signals(k).LoggingInfo.LimitDataPoints = false;
    end
end

function result = simulate(plant, theta, values, names, inputs)
    in = Simulink.SimulationInput(plant.model);
    in = setModelParameter(in, 'SignalLogging', 'on', 'SignalLoggingName', 'logsout');
    in = setModelParameter(in, 'DatasetSignalFormat', 'timeseries', 'ReturnWorkspaceOutputs', 'on');
    in = setModelParameter(in, 'LoggingIntervals', '[-inf,inf]', 'DataLoggingOverride', plant.logging);
    if ~iscell(values), values = num2cell(values); end
    derived = plant.derive(theta);
    fields = fieldnames(derived)';
    % A parameter may reach the model only through an input, or through what is derived from it.
    is_spared = repmat(~isempty(fields) || ~isempty(inputs), size(names));
    if isfield(plant, 'spared'), is_spared = ismember(names, plant.spared); end
    % What is derived comes first, so that a whole struct does not undo a parameter among its fields.
    in = set_variables(in, plant, [fields, names], [struct2cell(derived)', values], [false(size(fields)), is_spared]);
    if ~isempty(inputs)
        in = setExternalInput(in, on_ports(plant, inputs));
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

function dataset = on_ports(plant, inputs)
    % The dataset has an element for each root input port, in the order of the ports.
    cache = plant.cache;
    if ~isKey(cache, 'ports'), cache('ports') = createInputDataset(plant.model); end
    dataset = cache('ports');
    ports = getElementNames(dataset);
    undriven = find(~ismember(ports(:)', {inputs.name}));
    if ~isempty(undriven) && strcmp(get_param(plant.model, 'LoadExternalInput'), 'on')
        own = own_inputs(plant.model, numel(ports));
        for port = undriven, dataset = setElement(dataset, port, own{port}, ports{port}); end
    end
    for signal = inputs
        port = find(strcmp(ports, signal.name));
        if numel(port) ~= 1
            error('safeset:simulink', 'The model has no root Inport block named "%s".', signal.name);
        end
        has_slopes = any(diff(signal.value) ~= 0 & diff(signal.time) > 0);
        if has_slopes && strcmp(get_param([plant.model '/' strrep(signal.name, '/', '//')], 'Interpolate'), 'off')
            error('safeset:simulink', 'The input "%s" has slopes, so its Inport needs "Interpolate data".', signal.name);
        end
        blank = getElement(dataset, port);
        data = signal.value;
        if isa(blank, 'timeseries'), data = as_type_of(blank.Data, data, signal.name); end
        dataset = setElement(dataset, port, timeseries(data, signal.time), signal.name);
    end
end

function own = own_inputs(model, count)
    % What the model itself loads into each port: from a list, a Dataset, an array [t, u] or a structure.
    own = evalin('base', ['{' get_param(model, 'ExternalInput') '}']);
    if numel(own) == 1
        whole = own{1};
        if isa(whole, 'Simulink.SimulationData.Dataset')
            own = arrayfun(@(k) getElement(whole, k), 1:numElements(whole), 'UniformOutput', false);
        elseif isnumeric(whole)
            own = arrayfun(@(k) whole(:, [1, k]), 2:size(whole, 2), 'UniformOutput', false);
        elseif isfield(whole, 'signals')
            own = arrayfun(@(each) struct('time', whole.time, 'signals', each), whole.signals, 'UniformOutput', false);
        end
    end
    if numel(own) ~= count
        error('safeset:simulink', 'The model''s own input cannot be split among its %d ports. Make it a Dataset.', count);
    end
end

function in = set_variables(in, plant, names, values, is_spared)
    % setVariable takes any name, so one that the model does not use would be left at its default without a word.
    roots = regexp(names, '^\w*', 'match', 'once');
    is_used = is_spared;
    for k = 1:numel(plant.variables)
        variable = plant.variables(k);
        own = find(strcmp(roots, variable.Name));
        if isempty(own) || strcmp(variable.SourceType, 'mask workspace'), continue; end
        is_used(own) = true;
        if strcmp(variable.SourceType, 'model workspace')
            whole = getVariable(get_param(variable.Source, 'ModelWorkspace'), variable.Name);
            place = {'Workspace', variable.Source};
        else  % the base workspace, or the data dictionary of the model that uses it
            whole = Simulink.data.evalinGlobal(strtok(variable.Users{1}, '/'), variable.Name);
            place = {};
        end
        for at = own
            whole = assigned(whole, subscripts(names{at}), values{at}, names{at});
        end
        in = setVariable(in, variable.Name, whole, place{:});
    end
    if ~all(is_used)
        error('safeset:simulink', 'The model uses no variable named "%s". It uses: %s.', ...
            names{find(~is_used, 1)}, strjoin(unique({plant.variables.Name}), ', '));
    end
end

function steps = subscripts(name)
    % P.gains(2) and P.gains[2] give the field and the index, in the form that subsref takes.
    [parts, others] = regexp(regexprep(name, '^\w+', '', 'once'), '\.\w+|[(\[]\d+(, ?\d+)*[)\]]', 'match', 'split');
    if ~isempty([others{:}])
        error('safeset:simulink', '"%s" is no variable, field or element, such as k, P.k or A(1,2).', name);
    end
    steps = struct('type', repmat({'.'}, size(parts)), 'subs', regexprep(parts, '^\.', ''));
    for k = find(~strncmp(parts, '.', 1))
        steps(k) = struct('type', '()', 'subs', {num2cell(sscanf(parts{k}(2:end), '%d,')')});
    end
end

function whole = assigned(whole, steps, value, name)
    if isa(whole, 'Simulink.Parameter') && ~isa(value, 'Simulink.Parameter')
        whole = copy(whole);  % it is a handle, and the model's own must stay as it is
        if ~isempty(steps) && isequal(steps(1).subs, 'Value'), steps(1) = []; end
        whole.Value = assigned(whole.Value, steps, value, name);
    elseif ~isempty(steps)
        try
            part = subsref(whole, steps(1));
        catch
            error('safeset:simulink', 'The model has no "%s": its variable has no such field or element.', name);
        end
        whole = subsasgn(whole, steps(1), assigned(part, steps(2:end), value, name));
    elseif isnumeric(whole) && numel(whole) > 1 && isnumeric(value) && isscalar(value)
        error('safeset:simulink', '"%s" has %d elements. Name one of them, as in "%s(1)".', name, numel(whole), name);
    elseif ischar(value) && ~ischar(whole)
        if ~isobject(whole), error('safeset:simulink', '"%s" is a %s, and takes no text.', name, class(whole)); end
        whole = feval(class(whole), value);  % a string, or an enumeration by its member's name
    else
        whole = as_type_of(whole, value, name);
    end
end

function typed = as_type_of(old, value, name)
    % To round a value to an integer would be to simulate another point than the one that is logged.
    typed = value;
    if ~(isnumeric(old) || islogical(old)) || ~(isnumeric(value) || islogical(value)), return; end
    if isobject(old), typed = cast(value, 'like', old); else, typed = cast(value, class(old)); end
    if (isinteger(old) || islogical(old)) && any(double(typed(:)) ~= double(value(:)))
        error('safeset:simulink', '"%s" is of the type %s, which cannot hold its value. Give it type = "int".', ...
            name, class(old));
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
