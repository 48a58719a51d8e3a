"""Refuse settings that cannot apply, and warn where a life may be too long."""
