function dataset = createInputDataset(~)
    dataset = struct('names', {{'brake'; 'pedal'}}, 'elements', {{[], []}});
end
