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
%   MATLAB needs nothing more, and Octave its package instrument-control or zeromq. With KEYS, MATLAB needs a Python
%   with pyzmq (see pyenv), and Octave the package zeromq. This has not been run in MATLAB.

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

    patience = 600;  % seconds, for a verifier that has not started yet
    link = open_link(char(endpoint), char(keys), patience);
    closer = onCleanup(link.close);

    badge = ['"token":' jsonencode(char(token))];
    ready = ['{"type":"ready","protocol":1,' badge '}'];
    request = ready;
    while true
        text = link.ask(request, patience);
        if isempty(text)
            fprintf(2, 'No answer from a verifier at %s.\n', char(endpoint));
            return
        end
        patience = 10;  % a running verifier answers sooner
        reply = jsondecode(text);
        switch reply.type
            case 'job'
                if isfield(reply, 'seed'), rng(reply.seed); end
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

function link = open_link(endpoint, keys, patience)
    % LINK.ask(TEXT, SECONDS) gives the verifier's reply, or nothing if none comes in time.
    is_octave = exist('OCTAVE_VERSION', 'builtin');
    if isempty(keys) && (~is_octave || ~isempty(pkg('list', 'instrument-control')))
        if is_octave, pkg('load', 'instrument-control'); end
        link = tcp_link(endpoint, patience);
    elseif ~is_octave
        link = python_link(endpoint, keys);
    elseif isempty(keys) && isempty(pkg('list', 'zeromq'))
        error('safeset:input', 'Octave needs its package instrument-control. Debian calls it octave-instrument-control.');
    else
        link = octave_link(endpoint, keys);
    end
end

function link = tcp_link(endpoint, patience)
    % A REQ socket of ZMTP 3.0 with no security, which is a greeting, a READY command, and then frames.
    address = regexp(endpoint, '^tcp://\[?(.+?)\]?:(\d+)$', 'tokens', 'once');
    if isempty(address)
        error('safeset:input', 'Cannot connect to %s. An endpoint reads like tcp://127.0.0.1:5557.', endpoint);
    end
    started = tic;
    while true
        try
            client = tcpclient(address{1}, str2double(address{2}), 'Timeout', 10);
            break
        catch problem
            if toc(started) > patience, rethrow(problem); end
            pause(0.25);
        end
    end
    write(client, uint8([255, zeros(1, 8), 127, 3, 0, double('NULL'), zeros(1, 48)]));
    greeting = read_bytes(client, 64, 10);
    if numel(greeting) < 64 || ~isequal(char(greeting(13:16)), 'NULL')
        error('safeset:input', 'No verifier without keys answers at %s. If it has keys, set SAFESET_KEYS.', endpoint);
    end
    write(client, uint8([4, 25, 5, double('READY'), 11, double('Socket-Type'), 0, 0, 0, 3, double('REQ')]));
    head = read_bytes(client, 2, 10);
    read_bytes(client, double(head(2)), 10);  % the verifier's own READY
    link.ask = @(text, seconds) ask_by_tcp(client, text, seconds);
    link.close = @() [];  % a client closes when nothing refers to it
end

function reply = ask_by_tcp(client, text, seconds)
    % A message is an empty frame and then its own. A frame is its flags, its length and its bytes. The flag 1 says that
    % more follow, and 2 that the length takes 8 bytes.
    places = 256 .^ (7:-1:0);
    bytes = unicode2native(text, 'UTF-8');
    reply = '';
    try
        write(client, [uint8([1, 0, 2, mod(floor(numel(bytes) ./ places), 256)]), bytes]);
        head = double(read_bytes(client, 4, seconds));
        count = head(4);
        if head(3) == 2, count = places * [count; double(read_bytes(client, 7, seconds))']; end
        bytes = read_bytes(client, count, seconds);
        if numel(bytes) == count, reply = char(bytes); end  % the verifier writes JSON in ASCII
    catch
        % The connection has closed, or has fallen silent.
    end
end

function bytes = read_bytes(client, count, seconds)
    % Fewer than COUNT if the time runs out. At its own timeout, read gives fewer or raises, depending on the release.
    bytes = uint8([]);
    started = tic;
    while numel(bytes) < count && toc(started) < seconds
        try
            bytes = [bytes, read(client, count - numel(bytes), 'uint8')];
        catch
            pause(0.1);
        end
    end
end

function reply = ask_by_zeromq(send, poll, receive, text, seconds)
    % In short waits, between which Ctrl-C gets through.
    send(text);
    reply = '';
    for turn = 1:4 * seconds
        if poll(250)
            reply = receive();
            return
        end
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
    link.ask = @(text, seconds) ask_by_zeromq(@(text) zmq_send(sock, text), @(wait) zmq_poll(sock, wait), ...
        @() char(zmq_recv(sock, 2^24)), text, seconds);
    link.close = @() zmq_close(sock);
end

function link = python_link(endpoint, keys)
    % The numbers are libzmq's constants. They go as int32, as a double would reach Python as a float.
    zmq = py.importlib.import_module('zmq');
    context = zmq.Context();
    sock = context.socket(int32(3));  % REQ
    [server, public, secret] = read_keys(keys);
    sock.setsockopt_string(int32(50), server);  % CURVE_SERVERKEY
    sock.setsockopt_string(int32(48), public);  % CURVE_PUBLICKEY
    sock.setsockopt_string(int32(49), secret);  % CURVE_SECRETKEY
    sock.connect(endpoint);
    link.ask = @(text, seconds) ask_by_zeromq(@(text) sock.send_string(text), ...
        @(wait) double(py.float(sock.poll(int32(wait)))) > 0, @() char(sock.recv_string()), text, seconds);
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
        fields = [',"error":' jsonencode(explained(problem))];
    end
end

function message = explained(problem)
    % With its causes, in which Simulink names the block, and with the innermost line of the user's own files.
    message = problem.message;
    if ~exist('OCTAVE_VERSION', 'builtin')
        for cause = problem.cause(:)', message = sprintf('%s\n%s', message, cause{1}.message); end
    end
    if strncmp(problem.identifier, 'safeset:', 8), return; end
    library = fullfile(matlabroot, 'toolbox');
    if exist('OCTAVE_VERSION', 'builtin'), library = fullfile(matlabroot, 'share', 'octave'); end
    for frame = problem.stack(:)'
        [~, name, suffix] = fileparts(frame.file);
        if frame.line > 0 && ~isempty(name) && ~strncmp(name, 'safeset_', 8) && ...
                ~strncmp(frame.file, library, numel(library))
            message = sprintf('%s%s, line %d: %s', name, suffix, frame.line, message);
            return
        end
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
    persistent spellings known fields is_field
    pairs = vertcat(cell(0, 2), pairs{:});
    if ~iscell(spellings) || ~strcmp([pairs{:, 1} ''], [spellings{:} ''])  % the names rarely change, and take long
        spellings = pairs(:, 1)';
        known = cellfun(@jsondecode, spellings, 'UniformOutput', false);
        fields = cellfun(@(name) matlab.lang.makeValidName(name), known, 'UniformOutput', false);
        % a.b and a_b would share a field. It goes to the one that is spelled so, or else to neither.
        is_field = strcmp(fields, known) | cellfun(@(field) sum(strcmp(fields, field)) == 1, fields);
    end
    names = known;
    values = cellfun(@read_value, pairs(:, 2)', 'UniformOutput', false);
    theta = cell2struct(values(is_field), fields(is_field), 2);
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
        fields = with_values_apart(result);
        return
    elseif ~isstruct(result)
        result = struct('label', {result});
    end
    if ~isscalar(result) || numel(fieldnames(result)) > sum(isfield(result, known)) || ~any(isfield(result, known(1:4)))
        error('safeset:result', ['The model must return one struct with signals and values, or with label, ' ...
            'robustness, trace or values.']);
    end
    fields = '';
    if isfield(result, 'robustness')
        if ~is_number(result.robustness) || isnan(result.robustness)
            error('safeset:result', 'The robustness must be one real number, and not NaN.');
        end
        fields = [',"robustness":' number_text(result.robustness)];
        if ~isfield(result, 'label'), result.label = result.robustness >= 0; end
    end
    if isfield(result, 'label')
        fields = [fields ',"label":' label_text(result.label)];
    end
    if isfield(result, 'trace')
        [names, items] = entries(result.trace);
        fields = [fields ',"trace":' object_text(names, items, true)];
    end
    if isfield(result, 'values')
        [names, items] = entries(result.values);
        fields = [fields ',"values":' object_text(names, items, false)];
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
        if is_number(label), came = number_text(label); end
        error('safeset:result', ['A label must be true or 1 (safe), or false or -1 (unsafe), but is %s. ' ...
            'For a robustness r, return struct(''robustness'', r).'], came);
    end
    text = number_text(label);
end

function fields = with_values_apart(given)
    % In a trace of one sample, every signal is a single number.
    [names, items] = entries(given);
    single = cellfun(@isscalar, items);
    if any(single(strcmp(names, 'time'))), single(:) = false; end
    fields = '';
    if any(~single), fields = [',"trace":' object_text(names(~single), items(~single), true)]; end
    if any(single), fields = [fields ',"values":' object_text(names(single), items(single), false)]; end
    % Beside signals, this field must not pass for a plain value.
    if any(cellfun(@(item) isequal(item, 1), items(strcmp(names, 'ended_early'))))
        fields = [fields ',"ended_early":true'];
    end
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

function text = object_text(names, signals, are_signals)
    parts = cell(1, numel(names));
    for k = 1:numel(names)
        signal = signals{k};
        if ~(isnumeric(signal) || islogical(signal)) || ~isreal(signal) || ~isvector(signal)
            error('safeset:result', 'The signal "%s" must be a vector of real numbers.', names{k});
        end
        if ~are_signals && ~isscalar(signal)
            error('safeset:result', 'The value "%s" must be one real number.', names{k});
        end
        if are_signals  % to print and parse their digits would take longer than many a simulation
            text = ['{"float64":"' matlab.net.base64encode(typecast(full(double(signal(:)')), 'uint8')) '"}'];
        else
            text = number_text(signal);
        end
        parts{k} = [jsonencode(names{k}) ':' text ','];
    end
    text = [parts{:} ''];
    text = ['{' text(1:end - 1) '}'];
end

function found = is_number(value)
    found = isnumeric(value) && isscalar(value) && isreal(value);
end

function text = number_text(value)
    % Not jsonencode: Octave's writes 1e-17 as 0, and Inf as null. 1e999 is valid JSON, and is read as infinite.
    text = sprintf('%.17g', full(double(value)));
    if ~isfinite(value), text = regexprep(text, {'Inf', '-?(NaN|NA)'}, {'1e999', 'null'}); end
end
