"""The Z39.50 protocol: bytes in, bytes out. It knows neither sockets nor SQL."""
