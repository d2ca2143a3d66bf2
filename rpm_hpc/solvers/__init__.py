"""RPM, its distributed basis and stopping rules: vectors and callables, no mechanics."""
