function found = findVars(model, varargin)
    found = struct('Name', {'gain', 'mass'}, 'SourceType', {'base workspace', 'model workspace'}, 'Source', {'', model});
end
