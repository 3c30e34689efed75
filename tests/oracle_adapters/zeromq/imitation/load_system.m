function load_system(~)
end
