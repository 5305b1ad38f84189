"""The mathematics: noise laws, regressors, step rules and diagnostics. No I/O."""
