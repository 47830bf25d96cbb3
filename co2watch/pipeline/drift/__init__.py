"""Watch the residual bias: build its monthly series, test them, and keep the alarms."""
