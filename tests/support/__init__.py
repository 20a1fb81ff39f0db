"""What tests share. None of it uses zserver's own codec or MARC code."""
