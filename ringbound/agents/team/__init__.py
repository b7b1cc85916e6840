"""One agent of a deployed team: where algorithms, guarantees and the `network` runtime meet."""
