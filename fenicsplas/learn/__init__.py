"""The learned stages: a Gaussian process, and a convolutional network."""
