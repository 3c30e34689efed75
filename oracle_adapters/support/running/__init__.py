"""Running many queries at once: in this process, in child processes, or on an executor."""
