function load_system(model)
    % The model "plant" defines its gain as it loads. The model "rig" needs a setup script.
    if strcmp(model, 'plant'), assignin('base', 'gain', 1); end
end
