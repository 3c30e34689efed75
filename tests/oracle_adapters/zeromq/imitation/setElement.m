function dataset = setElement(dataset, index, element, ~)
    dataset.elements{index} = element;
end
