"""The command line. It parses, calls the API and prints, and loads numpy only to do real work."""
