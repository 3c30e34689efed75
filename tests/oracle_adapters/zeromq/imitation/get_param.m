function value = get_param(object, name)
    switch [object ':' name]
        case {'plant:ModelWorkspace', 'rig:ModelWorkspace'}, value = struct('mass', 1);
        case 'plant:LoadExternalInput', value = 'off';
        case 'rig:LoadExternalInput', value = 'on';
        case 'rig:ExternalInput', value = '[t, u]';
        case {'plant/pedal:Interpolate', 'rig/pedal:Interpolate'}, value = 'off';
        otherwise, error('%s does not have a parameter named %s.', object, name);
    end
end
