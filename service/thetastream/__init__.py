"""Learn a system's parameters, live, from sensors that report one bit."""
