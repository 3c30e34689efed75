function names = getElementNames(dataset)
    names = dataset.names;
end
