function fileGenControl(action, varargin)
    given = struct(varargin{:});
    assert(strcmp(action, 'set') && isequal(sort(fieldnames(given))', {'CacheFolder', 'CodeGenFolder', 'createDir'}));
    assert(mkdir(given.CacheFolder));
    setenv('IMITATED_CACHE', given.CacheFolder);
end
