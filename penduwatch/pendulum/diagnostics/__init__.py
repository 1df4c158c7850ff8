"""Every warning: when it is given, and in what words."""
