classdef Parameter < handle
    properties
        Value
    end
    methods
        function parameter = Parameter(value)
            parameter.Value = value;
        end
        function other = copy(parameter)
            other = Simulink.Parameter(parameter.Value);
        end
    end
end
