"""Speed and memory, against FANS, muGrid and the floor of the bare FFTs."""
