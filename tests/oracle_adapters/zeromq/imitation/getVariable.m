function value = getVariable(workspace, name)
    value = workspace.(name);
end
