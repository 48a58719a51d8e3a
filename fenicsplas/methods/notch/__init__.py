"""The notch rules of Neuber and Glinka, which correct each point on its own."""
