function found = findVars(model, varargin)
    % It names whole variables only. It compiles the model, which fails unless each of them exists.
    assert(isequal(varargin, {'SearchReferencedModels', 'on'}));
    names = {'gain'};
    if strcmp(model, 'rig'), names = {'gain', 'P', 'K'}; end
    for name = names, evalin('base', [name{1} ';']); end
    users = {{[model '/Gain']}};
    found = struct('Name', names, 'SourceType', 'base workspace', 'Source', 'base workspace', 'Users', users);
    found(end + 1) = struct('Name', 'mass', 'SourceType', 'model workspace', 'Source', model, 'Users', users);
end
