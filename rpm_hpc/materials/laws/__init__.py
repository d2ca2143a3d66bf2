"""Material laws with a state, one per file. :mod:`law` says what a law is, and :mod:`catalogue` lists them."""
