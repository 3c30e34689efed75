classdef Dataset
    properties
        names = {};
        elements = {};
    end
    methods
        function dataset = setElement(dataset, index, element, name)
            assert(isscalar(index) && index <= numel(dataset.elements) + 1 && ischar(name));
            dataset.elements{index} = element;
            dataset.names{index, 1} = name;
        end
        function element = getElement(dataset, index)
            element = dataset.elements{index};
        end
        function names = getElementNames(dataset)
            names = dataset.names;
        end
        function count = numElements(dataset)
            count = numel(dataset.elements);
        end
    end
end
