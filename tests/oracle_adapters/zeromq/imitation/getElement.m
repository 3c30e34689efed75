function element = getElement(logs, index)
    element = logs(index);
end
