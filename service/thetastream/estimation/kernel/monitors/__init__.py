"""Running figures on the inputs, the outputs and the residuals. Warnings are read from them."""
