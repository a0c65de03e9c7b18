"""Readers of binary formats. Each hands a library's result on as tables of numbers."""
