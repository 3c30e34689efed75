classdef timeseries
    properties
        Data
        Time
        IsTimeFirst
        method
    end
    methods
        function series = timeseries(data, time, method)
            if nargin < 3, method = 'linear'; end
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
