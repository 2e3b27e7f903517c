"""Where the plume is: the patches that stand out from the water."""
