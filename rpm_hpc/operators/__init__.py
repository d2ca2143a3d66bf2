"""The discretized cell: constitutive laws, stiffness and Green operators, and the FFT schemes."""
