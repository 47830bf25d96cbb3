"""Cut in-situ files into the references that soundings are compared with."""
