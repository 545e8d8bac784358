"""The estimators other than GLS, and ``kc.fit``, which applies whichever the protocol names."""
