"""Terms and rows in; labelled blocks of columns out, in the solver's coordinates."""
