"""Files, sockets and radios."""
