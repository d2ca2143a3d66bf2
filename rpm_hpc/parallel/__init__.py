"""The communicator, the decomposition and its halos, failure, threads and memory."""
