"""The HTTP port: who may use it, and what it serves besides SOAP."""
