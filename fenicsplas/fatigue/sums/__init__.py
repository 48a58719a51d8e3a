"""Miner's sum at the points of a response: the two ways to add it up, and its screening."""
