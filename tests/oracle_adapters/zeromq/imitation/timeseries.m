classdef timeseries
    properties
        Data
        Time
        IsTimeFirst
        method
    end
    methods
        function series = timeseries(data, time, method)
            series.Data = data;
            series.Time = time;
            series.IsTimeFirst = ndims(data) < 3;
            series.method = method;
        end
        function method = getinterpmethod(series)
            method = series.method;
        end
    end
end
