"""What passes between a client and the daemon. Both sides import it."""

SOAP_PATH = "/services/SOAP2FTS"
