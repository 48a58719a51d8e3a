"""The four methods. Each turns elastic solutions and a load into a `Response`."""
