function safeset_worker(model, endpoint, token, keys)
%SAFESET_WORKER Answer a safeset verifier's jobs, until its run ends or it goes away.
%   SAFESET_WORKER(MODEL) calls the function handle MODEL once for each job, in whichever form it takes:
%
%       MODEL(THETA)                 THETA is a struct, in which the name a.b[1] becomes the field a_b_1_
%       MODEL(THETA, VALUES)         VALUES is a row of the same numbers, in the study's order; a cell array if one is text
%       MODEL(THETA, VALUES, NAMES)  NAMES is a cell array of their names, as the study spells them
%       MODEL(THETA, VALUES, NAMES, INPUTS)
%
%   Each of the study's inputs is a function of time in THETA, as in THETA.pedal(t). INPUTS is a struct array of their
%   name, time and value: straight lines join the samples, and a time that is given twice is a jump.
%
%   MODEL returns one of
%
%       true or 1 (safe), false or -1 (unsafe)
%       a struct or containers.Map with a vector for "time" and for each signal, and a number for each value
%       a struct with any of the fields label, robustness, trace, values and ended_early
%
%   An error in MODEL fails that one query.
%
%   SAFESET_WORKER(MODEL, ENDPOINT, TOKEN, KEYS) names the verifier. Those that are left out or empty come from the
%   environment variables SAFESET_ENDPOINT, SAFESET_TOKEN and SAFESET_KEYS. KEYS is a folder of CURVE keys, or nothing.
%
%   Octave needs the zeromq package. MATLAB needs a Python with pyzmq (see pyenv). This has not been run in MATLAB.

    if nargin < 1 || ~isa(model, 'function_handle')
        error('safeset:input', 'safeset_worker needs a function handle, as in safeset_worker(@simulate).');
    end
    if nargin < 2 || isempty(endpoint), endpoint = getenv('SAFESET_ENDPOINT'); end
    if nargin < 3 || isempty(token), token = getenv('SAFESET_TOKEN'); end
    if nargin < 4 || isempty(keys), keys = getenv('SAFESET_KEYS'); end
    if isempty(endpoint) || isempty(token)
        error('safeset:input', 'Set SAFESET_ENDPOINT and SAFESET_TOKEN to what the verifier prints as it starts.');
    end
    try
        count = nargin(model);
    catch
        count = 1;  % a compiled function does not tell
    end

    if exist('OCTAVE_VERSION', 'builtin')
        link = octave_link(char(endpoint), char(keys));
    else
        link = python_link(char(endpoint), char(keys));
    end
    closer = onCleanup(link.close);

    badge = ['"token":' jsonencode(char(token))];
    ready = ['{"type":"ready","protocol":1,' badge '}'];
    request = ready;
    patience = 600;  % seconds, for a verifier that has not started yet
    while true
        link.send(request);
        if ~arrives(link, patience)
            fprintf(2, 'No answer from a verifier at %s for %d s.\n', char(endpoint), patience);
            return
        end
        patience = 10;  % a running verifier answers within a second
        text = link.receive();
        reply = jsondecode(text);
        switch reply.type
            case 'job'
                fields = simulate(model, count, text);
                request = ['{"type":"result",' badge ',"id":' jsonencode(reply.id) fields '}'];
            case 'wait'
                request = ready;
            case 'stop'
                return
            otherwise
                error('safeset:refused', 'The verifier says: %s', text);
        end
    end
end

function found = arrives(link, seconds)
    % In short waits, between which Ctrl-C gets through.
    for turn = 1:4 * seconds
        found = link.poll(250);
        if found, return; end
    end
end

function link = octave_link(endpoint, keys)
    pkg('load', 'zeromq');
    sock = zmq_socket(ZMQ_REQ);
    if ~isempty(keys)
        [server, public, secret] = read_keys(keys);
        zmq_setsockopt(sock, ZMQ_CURVE_SERVERKEY, server);
        zmq_setsockopt(sock, ZMQ_CURVE_PUBLICKEY, public);
        zmq_setsockopt(sock, ZMQ_CURVE_SECRETKEY, secret);
    end
    if ~zmq_connect(sock, endpoint)
        error('safeset:input', 'Cannot connect to %s. An endpoint reads like tcp://127.0.0.1:5557.', endpoint);
    end
    link.send = @(text) zmq_send(sock, text);
    link.poll = @(milliseconds) zmq_poll(sock, milliseconds);
    link.receive = @() char(zmq_recv(sock, 2^24));
    link.close = @() zmq_close(sock);
end

function link = python_link(endpoint, keys)
    % The numbers are libzmq's constants. They go as int32, as a double would reach Python as a float.
    zmq = py.importlib.import_module('zmq');
    context = zmq.Context();
    sock = context.socket(int32(3));  % REQ
    if ~isempty(keys)
        [server, public, secret] = read_keys(keys);
        sock.setsockopt_string(int32(50), server);  % CURVE_SERVERKEY
        sock.setsockopt_string(int32(48), public);  % CURVE_PUBLICKEY
        sock.setsockopt_string(int32(49), secret);  % CURVE_SECRETKEY
    end
    sock.connect(endpoint);
    link.send = @(text) sock.send_string(text);
    link.poll = @(milliseconds) double(py.float(sock.poll(int32(milliseconds)))) > 0;
    link.receive = @() char(sock.recv_string());
    link.close = @() context.destroy(int32(0));
end

function [server, public, secret] = read_keys(folder)
    server = read_key(fullfile(folder, 'verifier.key'), 'public');
    public = read_key(fullfile(folder, 'worker.key_secret'), 'public');
    secret = read_key(fullfile(folder, 'worker.key_secret'), 'secret');
end

function key = read_key(file, kind)
    if ~exist(file, 'file')
        error('safeset:input', '%s does not exist. The command "safeset keys DIR" makes a folder of keys.', file);
    end
    found = regexp(fileread(file), [kind '-key\s*=\s*"([^"]{40})"'], 'tokens', 'once');
    if isempty(found)
        error('safeset:input', '%s holds no %s key.', file, kind);
    end
    key = found{1};
end

function fields = simulate(model, count, job)
    % Theta comes last in a job, and an input may be called theta too.
    starts = regexp(job, '"theta"\s*:\s*\{', 'start');
    inputs = read_inputs(job(1:starts(end) - 1));
    [theta, values, names] = read_theta(job(starts(end) + 8:end));
    for signal = inputs
        theta.(matlab.lang.makeValidName(signal.name)) = @(t) value_at(signal, t);
    end
    given = {theta, values, names, inputs};
    try
        fields = result_fields(model(given{1:min(max(count, 1), 4)}));
    catch problem
        message = problem.message;
        if ~isempty(problem.stack) && ~strncmp(problem.identifier, 'safeset:', 8)
            message = sprintf('%s\nin %s, line %d', message, problem.stack(1).name, problem.stack(1).line);
        end
        fields = [',"error":' jsonencode(message)];
    end
end

function inputs = read_inputs(text)
    found = regexp(text, '("(?:[^"\\]|\\.)*"):\{"time":\[([^\]]*)\],"value":\[([^\]]*)\]', 'tokens');
    inputs = struct('name', cell(1, numel(found)), 'time', [], 'value', []);
    for k = 1:numel(found)
        inputs(k).name = jsondecode(found{k}{1});
        inputs(k).time = sscanf(found{k}{2}, '%f,');
        inputs(k).value = sscanf(found{k}{3}, '%f,');
    end
end

function value = value_at(signal, t)
    % The later value at a jump, and the first and the last value outside the samples.
    value = zeros(size(t));
    for k = 1:numel(t)
        from = max(sum(signal.time <= t(k)), 1);
        value(k) = signal.value(from);
        if from < numel(signal.time) && t(k) > signal.time(from)
            share = (t(k) - signal.time(from)) / (signal.time(from + 1) - signal.time(from));
            value(k) = value(k) + share * (signal.value(from + 1) - value(k));
        end
    end
end

function [theta, values, names] = read_theta(body)
    % From the text, as jsondecode changes names, and may miss a number's last digit.
    pairs = regexp(body, '("(?:[^"\\]|\\.)*")\s*:\s*("(?:[^"\\]|\\.)*"|true|false|[-+.\deE]+)', 'tokens');
    names = cellfun(@(pair) jsondecode(pair{1}), pairs, 'UniformOutput', false);
    values = cellfun(@(pair) read_value(pair{2}), pairs, 'UniformOutput', false);
    fields = cellfun(@(name) matlab.lang.makeValidName(name), names, 'UniformOutput', false);
    theta = struct();
    for k = 1:numel(names)
        % a.b and a_b would share a field. It goes to the one that is spelled so, or else to neither.
        if strcmp(fields{k}, names{k}) || sum(strcmp(fields, fields{k})) == 1
            theta.(fields{k}) = values{k};
        end
    end
    if ~any(cellfun(@ischar, values))
        values = cellfun(@double, values);
    end
end

function value = read_value(text)
    if any(text(1) == '"tf')
        value = jsondecode(text);
    else
        value = str2double(text);
    end
end

function fields = result_fields(result)
    known = {'label', 'robustness', 'trace', 'values', 'ended_early'};
    if isa(result, 'containers.Map') || isfield(result, 'time') || (isstruct(result) && ~any(isfield(result, known)))
        result = with_values_apart(result);
    elseif ~isstruct(result)
        result = struct('label', {result});
    end
    if ~isscalar(result) || ~all(ismember(fieldnames(result), known)) || ~any(isfield(result, known(1:4)))
        error('safeset:result', ['The model must return one struct with signals and values, or with label, ' ...
            'robustness, trace or values.']);
    end
    fields = '';
    if isfield(result, 'robustness')
        if ~is_number(result.robustness) || isnan(result.robustness)
            error('safeset:result', 'The robustness must be one real number, and not NaN.');
        end
        fields = [',"robustness":' numbers(result.robustness)];
        if ~isfield(result, 'label'), result.label = result.robustness >= 0; end
    end
    if isfield(result, 'label')
        fields = [fields ',"label":' label_text(result.label)];
    end
    if isfield(result, 'trace')
        fields = [fields ',"trace":' object_text(result.trace, '[', ']')];
    end
    if isfield(result, 'values')
        fields = [fields ',"values":' object_text(result.values, '', '')];
    end
    if isfield(result, 'ended_early') && result.ended_early
        fields = [fields ',"ended_early":true'];
    end
end

function text = label_text(label)
    if islogical(label) && isscalar(label)
        label = 2 * double(label) - 1;
    end
    if ~is_number(label) || abs(label) ~= 1
        came = sprintf('a %s of size %s', class(label), mat2str(size(label)));
        if is_number(label), came = numbers(label); end
        error('safeset:result', ['A label must be true or 1 (safe), or false or -1 (unsafe), but is %s. ' ...
            'For a robustness r, return struct(''robustness'', r).'], came);
    end
    text = numbers(label);
end

function result = with_values_apart(given)
    % In a trace of one sample, every signal is a single number.
    [names, items] = entries(given);
    single = cellfun(@isscalar, items);
    if any(single(strcmp(names, 'time'))), single(:) = false; end
    result = struct();
    if any(~single), result.trace = containers.Map(names(~single), items(~single), 'UniformValues', false); end
    if any(single), result.values = containers.Map(names(single), items(single), 'UniformValues', false); end
end

function [names, items] = entries(given)
    if isa(given, 'containers.Map')
        names = given.keys();
        items = given.values();
    elseif isstruct(given) && isscalar(given)
        names = fieldnames(given);
        items = struct2cell(given);
    else
        error('safeset:result', 'A trace must be one struct or containers.Map, with a vector for each signal.');
    end
end

function text = object_text(given, opening, closing)
    [names, signals] = entries(given);
    parts = cell(1, numel(names));
    for k = 1:numel(names)
        signal = signals{k};
        if ~(isnumeric(signal) || islogical(signal)) || ~isreal(signal) || ~isvector(signal)
            error('safeset:result', 'The signal "%s" must be a vector of real numbers.', names{k});
        end
        if isempty(opening) && ~isscalar(signal)
            error('safeset:result', 'The value "%s" must be one real number.', names{k});
        end
        parts{k} = [jsonencode(names{k}) ':' opening numbers(signal) closing];
    end
    text = ['{' strjoin(parts, ',') '}'];
end

function found = is_number(value)
    found = isnumeric(value) && isscalar(value) && isreal(value);
end

function text = numbers(values)
    % Not jsonencode: Octave's writes 1e-17 as 0, and Inf as null. 1e999 is valid JSON, and is read as infinite.
    text = sprintf('%.17g,', full(double(values)));
    text = regexprep(text(1:end - 1), {'Inf', '-?(NaN|NA)'}, {'1e999', 'null'});
end
