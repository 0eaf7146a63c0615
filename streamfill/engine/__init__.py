"""The numerical core: samples in, estimates and their standard errors out."""
