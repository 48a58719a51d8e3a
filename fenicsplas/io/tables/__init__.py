"""Tables of numbers: load histories, spectra and test records, as text or from a logger."""
