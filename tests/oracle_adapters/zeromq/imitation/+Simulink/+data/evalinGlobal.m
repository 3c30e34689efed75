function value = evalinGlobal(model, expression)
    assert(any(strcmp(model, {'plant', 'rig'})), 'No model named %s is loaded.', model);
    value = evalin('base', expression);
end
