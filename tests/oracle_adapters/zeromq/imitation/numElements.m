function count = numElements(logs)
    count = numel(logs);
end
