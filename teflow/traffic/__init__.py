"""What packets carry: files, byte streams and datagrams."""
