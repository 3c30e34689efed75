function safeset_matlab(target, setup, derive, spared, scratch)
%SAFESET_MATLAB One worker of a study of kind = "matlab". safeset starts it, in the study's folder.
%   TARGET is the path of a function or a Simulink model. SETUP is that of a script and DERIVE that of a function, or
%   they are empty. SPARED lists the parameters that a model need not use. Generated code goes below SCRATCH.

    if exist('OCTAVE_VERSION', 'builtin'), crash_dumps_octave_core(false); end
    % The study's folder comes first on the path, and may hold older copies of these two.
    home = cd(fileparts(mfilename('fullpath')));
    serve = @safeset_worker;
    simulink = @safeset_simulink;
    cd(home);

    token = getenv('SAFESET_TOKEN');  % each worker's is its own, and ends in its number
    number = str2double(regexp(token, '\d+$', 'match', 'once'));
    [~, ~, suffix] = fileparts(target);
    is_model = ~strcmpi(suffix, '.m');
    if is_model && ~exist('load_system')
        error('safeset:input', '%s needs Simulink, which this program does not have.', target);
    end
    code = fullfile(scratch, sprintf('worker-%d', number));
    if is_model, keep_code_in(code); end
    rng(0);  % so that a setup which draws random numbers builds the same model in every worker
    if ~isempty(setup)
        addpath(fileparts(setup));
        evalin('base', sprintf('run(''%s'');', strrep(setup, '''', '''''')));
    end
    if is_model
        keep_code_in(code);  % a project that the setup opens brings folders of its own
        derived = @(theta) struct();
        if ~isempty(derive), derived = str2func(on_path(derive)); end
        model = simulink(on_path(target), derived, spared);
    else
        model = str2func(on_path(target));
    end
    % Every MATLAB starts with the same random state, so workers would repeat each other's noise.
    rng(mod(hex2dec(token(1:8)) + number, 2^32));
    serve(model);
end

function keep_code_in(folder)
    Simulink.fileGenControl('set', 'CacheFolder', folder, 'CodeGenFolder', folder, 'createDir', true);
end

function name = on_path(file)
    [folder, name, suffix] = fileparts(file);
    addpath(folder);
    % A file of the same name in the current folder would run in its place.
    rival = fullfile(pwd, [name suffix]);
    if exist(rival, 'file') && ~strcmp(fileread(rival), fileread(file))
        error('safeset:input', '%s hides %s. Rename one of them.', rival, file);
    end
end
