"""The compiled loops over cells and points, which work on plain arrays.

A kernel is compiled again when its file or any file that it imports changes. These files therefore
import only other kernels and type aliases.
"""
