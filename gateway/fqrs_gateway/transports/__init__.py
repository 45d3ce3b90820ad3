"""How bytes travel: a file or folder a protocol, each named once in `registry`."""
