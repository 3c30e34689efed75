function dataset = createInputDataset(~)
    ground = timeseries([0; 0], [0; 2]);
    dataset = setElement(setElement(Simulink.SimulationData.Dataset(), 1, ground, 'brake'), 2, ground, 'pedal');
end
