"""A Z39.50 server over a SQL catalogue of MARC records.

The public interface is the `zserver` command and its settings. Every module here is internal.
"""

__version__ = "0.1.0"
